"""What differs between environments in training: numbers, teachers and the tasks of a mixture."""

from baselines.learning.presets.base import Preset
from baselines.learning.presets.control import ControlPreset
from baselines.learning.presets.handover import HandoverPreset
from baselines.learning.presets.placement import MobilePreset, PlacementPreset
from baselines.learning.presets.traffic import TrafficPreset

__all__ = ["PRESETS", "Preset"]

# By the name of the environment's entry.
PRESETS: dict[str, type[Preset]] = {
    "association": PlacementPreset,
    "mobile": MobilePreset,
    "traffic": TrafficPreset,
    "control": ControlPreset,
    "handover": HandoverPreset,
}
