"""`train`: a run from its settings to its folder."""

import inspect
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.learning.presets import PRESETS, Preset
from baselines.learning.runs.folder import (
    damaged_settings,
    read_settings,
    training_part,
    write_settings,
)
from baselines.tasks import choose_environment, recordings
from baselines.tasks.named import choose_task
from femto_gym.errors import InputError, name_of
from femto_gym.files.atomic import locked, new_folder
from femto_gym.handover import Handover
from femto_gym.objectives import as_objective
from femto_gym.scenarios import Dynamics, Scenario
from femto_gym.traffic import Control, Traffic

if TYPE_CHECKING:
    from baselines.learning.runs.trainer import Trainer

OWN_PARTS = ("objective", "wrapper", "network")  # the settings that may be a user's code


def train(
    scenario: str | Scenario | None = None,
    *,
    task: str | None = None,
    network: Any = None,
    n_users: int | None = None,
    n_stations: int | None = None,
    dynamics: Dynamics | None = None,
    traffic: Traffic | None = None,
    control: Control | None = None,
    handover: Handover | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    **settings: Any,
) -> Path:
    """Train an agent, and return its run folder. `compare` takes that as a method.

    Of a recording, it trains on three quarters. `compare` then plays the rest.

    Args:
        scenario: By default `"paper-open"`, or under `traffic` `"3gpp-hetnet"`.
        task: A named task, in place of the scenario, the objective and the next four.
        network: Your own `torch.nn.Module` class. Its constructor gets an environment's spaces,
            `n_stations` and `feature_names`. It maps a batch of observations to a score for each
            entry of the action mask.
        dynamics, traffic: Train on a moving network, or on live traffic.
        control: Train for cell control, under `traffic` if that is given.
        handover: Train for handovers. The scenario may then be recorded `Signals`.
        out: A new folder; by default one under `runs/`.
        resume: Finish the run in `out`, which the same call began.
        settings: The options of `femto-gym train`, such as `objective`, `wrapper`, `steps`, `seed`.
    """
    kinds: dict[str, Any] = {
        "dynamics": dynamics,
        "traffic": traffic,
        "control": control,
        "handover": handover,
    }
    if task is None:
        environment = choose_environment(**kinds)
        scenario = environment.usual_scenario if scenario is None else scenario
        made = environment.scenario(scenario, n_users, n_stations)
    else:
        named = choose_task(task)
        named.refuse(scenario=scenario, n_users=n_users, n_stations=n_stations, **kinds)
        environment, made = named.environment, named.scenario
        settings = named.with_keywords(settings)
    stored = read_settings(Path(out or "")) if resume else {}
    with damaged_settings(Path(out or "")):
        # The run's own numbers stand in for the defaults, which a release may change.
        earlier = {"network": None, "wrapper": None, **stored.get("training", {})}
    kept = {name: value for name, value in earlier.items() if name not in OWN_PARTS}
    preset_class = PRESETS[environment.name]
    chosen = preset_class.settings_for(environment, **kept | settings | {"network": network})
    request = {"command": "baselines.train", "training": chosen.stored()}
    request["environment"] = f"{environment.name} {_plainly(environment.settings)}"
    if resume:
        now, then = chosen.stored() | request, chosen.stored() | earlier | stored
        if changed := [name for name in now if name != "training" and then.get(name) != now[name]]:
            raise InputError(f"the run in {out} differs from this call in its {changed[0]}")
    request["recording"] = recordings.digests(environment, made)
    environment, made = training_part(environment, made, stored)
    preset = preset_class(chosen, made, environment)
    with opened(preset, request, {}, out, resume) as (trainer, folder):
        trainer.run()
    return folder


@contextmanager
def opened(
    preset: Preset, request: dict[str, Any], files: Mapping[str, bytes], out: Any, resume: bool
) -> Iterator[tuple["Trainer", Path]]:
    """Hold a run's folder, with `request` recorded in it. A run that cannot start leaves none."""
    from baselines.learning.runs.trainer import Trainer

    settings, environment, inputs = preset.settings, preset.environment, dict(files)
    for part in OWN_PARTS:
        with suppress(TypeError, OSError):  # It is a name, or was typed at a prompt.
            source = inspect.getsource(own := getattr(settings, part))
            inputs[f"the {part} {name_of(own)}"] = source.encode()
    name = "".join(c for c in as_objective(settings.objective).name if c.isalnum() or c in "-_")
    name = name if environment.plannable else environment.name
    new = not resume and not (out and Path(out).exists())
    folder = Path(out or "") if resume else new_folder(out, f"runs/{name}")
    trainer = None
    try:
        with locked(folder, "training"):
            if resume:
                write_settings(folder, request, preset, inputs)
            trainer = Trainer(preset, folder, request["command"])
            write_settings(folder, request, preset, inputs)
            yield trainer, folder
    finally:
        if trainer is None and new and not any(folder.iterdir()):
            folder.rmdir()


def _plainly(settings: Any) -> str:
    """Without the addresses of functions, which differ from process to process."""
    return re.sub(r" at 0x\w+", "", repr(settings))
