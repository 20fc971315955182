"""A checked request for training, and how it begins in a folder: for one seed, or for several."""

import copy
import inspect
import shutil
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.exact import EXACT
from baselines.learning.presets import Preset
from baselines.learning.runs.folder import begun_seeds, seed_folder, write_settings
from baselines.learning.settings import OWN_PARTS
from baselines.solving.workers import spread
from femto_gym.errors import InputError, name_of
from femto_gym.files.atomic import locked, new_folder
from femto_gym.objectives import OBJECTIVES
from femto_gym.tasks import Task

if TYPE_CHECKING:
    from baselines.learning.runs.trainer import Trainer

_ONE_AT_A_TIME = threading.Lock()  # A Dask worker's threads would share torch's random numbers.


class Training:
    """What to train, with all that a run's folder records of it.

    Args:
        request: The command, and whatever else resuming needs.
        files: The content of each file that the run reads, by its name.
    """

    def __init__(self, task: Task, preset: Preset, request: Any, files: Mapping[str, bytes]):
        self.preset, self._request = preset, request | {"task": task.brief()}
        self._inputs = dict(files)
        own = {part: getattr(preset.settings, part) for part in OWN_PARTS}
        for part, code in ({"objective": task.objective} | own).items():
            with suppress(TypeError, OSError):  # It is a name, or was typed at a prompt.
                self._inputs[f"the {part} {name_of(code)}"] = inspect.getsource(code).encode()

    @contextmanager
    def held(self, out: Any, resume: bool) -> Iterator[Path]:
        """Keep others out of the folder. A training that cannot start leaves none."""
        environment = self.preset.environment
        name = "".join(c for c in environment.goal.name if c.isalnum() or c in "-_")
        name = name if environment.plannable else environment.name
        new = not resume and not (out and Path(out).exists())
        folder = Path(out or "") if resume else new_folder(out, f"runs/{name}")
        try:
            with locked(folder, "training"):
                yield folder
        finally:
            if new and not any(folder.iterdir()):
                folder.rmdir()

    def trainer(self, folder: Path) -> "Trainer":
        """The run in a folder, which is checked against the request if it has begun."""
        from baselines.learning.runs.trainer import Trainer

        if (folder / "settings.json").exists():
            self._record(folder)
        trainer = Trainer(self.preset, folder, self._request["command"])
        self._record(folder)
        return trainer

    def _record(self, folder: Path) -> None:
        request = self._request | {"training": self.preset.settings.stored()}
        write_settings(folder, request, self.preset, self._inputs)

    def run_seeds(
        self, folder: Path, seeds: Sequence[int], jobs: int, scheduler: str | None
    ) -> list[Path]:
        """Train each seed to its end, in a folder of its own inside this one."""
        for begun in begun_seeds(folder):  # If an input has changed, no further seed may begin.
            self._record(begun)
        runs = {seed: seed_folder(folder, seed) for seed in seeds}
        # A worker lacks the lines that the user has added to the tables of objectives.
        own = {k: x for k, x in OBJECTIVES.items() if not x.__module__.startswith("femto_gym.")}
        run_seed = partial(self._run_seed, own, {name: EXACT[name] for name in own.keys() & EXACT})
        calls = [partial(run_seed, seed, run.resolve()) for seed, run in runs.items()]
        here = jobs == 1 and scheduler is None
        try:
            list((call() for call in calls) if here else spread(calls, jobs, scheduler))
        finally:
            if not begun_seeds(folder):  # None could start, and each may have left its lock.
                for run in runs.values():
                    shutil.rmtree(run, ignore_errors=True)
        return list(runs.values())

    def _run_seed(self, objectives: Any, exact: Any, seed: int, folder: Path) -> None:
        if not folder.parent.is_dir():
            raise InputError(f"a worker cannot see {folder.parent}; train in a shared folder")
        OBJECTIVES.update(objectives)
        EXACT.update(exact)
        own = copy.copy(self)
        own.preset = copy.copy(self.preset)
        own.preset.settings = replace(self.preset.settings, seed=seed)
        with _ONE_AT_A_TIME, locked(folder, "training"):
            own.trainer(folder).run()
