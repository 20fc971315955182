"""How release 0.1 parted a recording. Its runs and comparisons resume on those parts."""

from dataclasses import replace
from typing import Any

from baselines.tasks import Environment
from baselines.tasks.recordings import Part, fitted
from femto_gym.handover import Signals
from femto_gym.scenarios import UserPool
from femto_gym.scenarios.sites import RecordedScenario


def released_parts(entry: Environment, scenario: Any) -> tuple[Part, Part]:
    """The held-out part grew from a quarter to a half, to hold an episode. Arrivals had none."""
    first = last = scenario
    if isinstance(scenario, UserPool):
        half = max(scenario.network.n_users // 2, 1)
        first, last = replace(scenario, n_users=min(scenario.n_users, half)).split()
    elif isinstance(scenario, RecordedScenario) and entry.name == "mobile":
        first, last = scenario.split(
            least=(entry.settings.n_frames - 1) * entry.settings.frame_time
        )
        entry = fitted(entry, min(first, last, key=lambda part: part.duration)).environment
    elif isinstance(scenario, RecordedScenario | Signals):
        first, last = scenario.split(least=getattr(entry.settings, "duration", 0.0))
    return Part(entry, first), Part(entry, last)


def released_training_part(settings: dict[str, Any], entry: Environment, scenario: Any) -> Part:
    """What a run with settings of version 1 to 3 trained on."""
    from_python = settings["command"] == "baselines.train"
    if from_python or (settings["format"] < 3 and isinstance(scenario, RecordedScenario)):
        return Part(entry, scenario)
    return released_parts(entry, scenario)[0]


def released_run_saw(settings: dict[str, Any], files: list[str]) -> str | None:
    """Whether such a run saw a `"part"` or the `"whole"` of the recording in `files`, or nothing.

    It knows a recording only by the files that its command named. Where those cannot be compared,
    it is taken to be the same one.
    """
    network, live = settings.get("network", {}), settings.get("live", {})
    named = [network.get(name) for name in ("service_times", "rx_power", "users")]
    named = [path for path in (*named, live.get("arrivals")) if path]
    known = {settings.get("inputs", {}).get(path) for path in named}
    if not named or (files and None not in known and known.isdisjoint(files)):
        return None
    return "whole" if live.get("arrivals") else "part"
