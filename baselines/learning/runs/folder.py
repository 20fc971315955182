"""A run's `settings.json`, and the lock that keeps two processes out of one folder."""

import hashlib
import json
import logging
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from baselines.learning.presets import Preset
from baselines.migrations.handovers import was_drawn_otherwise
from baselines.migrations.recordings import released_run_saw, released_training_part
from baselines.migrations.runs import upgraded_settings
from baselines.tasks import recordings
from baselines.tasks.checksum import checksum, checksums_agree
from femto_gym import __version__
from femto_gym.errors import InputError
from femto_gym.files.atomic import write_text
from femto_gym.files.versioned import read_json
from femto_gym.handover.recordings import examples_of
from femto_gym.scenarios import UserPool
from femto_gym.scenarios.base import first_instance
from femto_gym.tasks import Task
from femto_gym.tasks.stored import without_module

FORMAT = 4

_PACKAGES = "gymnasium numpy numba torch stable-baselines3 sb3-contrib"

log = logging.getLogger("femto_gym.train")


def write_settings(folder: Path, request: Any, preset: Preset, inputs: dict[str, bytes]) -> None:
    """Record what was asked for. If that has been done, check that the task is still the same.

    Args:
        inputs: The content of each file or own part that the run reads, by what messages call it.
    """
    environment, scenario = preset.tasks[0].environment, preset.environment.scenario
    scenario = next(iter(examples_of(scenario)), scenario)
    sample = scenario.network if isinstance(scenario, UserPool) else first_instance(scenario, 0)
    # To six digits, so that another machine's last bits do not count as a change.
    digits = ",".join(f"{time:.5e}" for time in sample.best_time)
    first = environment.content(environment.problem(0))
    found: dict[str, Any] = {
        "inputs": {name: digest(content) for name, content in inputs.items()},
        "network_digest": digest(digits.encode()),
        "first_problem": checksum([first]),
    }
    if not (folder / "settings.json").exists():
        versions = {name: _version(name) for name in _PACKAGES.split()}
        versions |= {"femto-gym": __version__, "python": platform.python_version()}
        content = {"format": FORMAT, **request, **preset.numbers, **found, "versions": versions}
        write_text(folder / "settings.json", json.dumps(content, indent=1) + "\n")
        return
    stored: Any = found | read_settings(folder)
    if stored["format"] < FORMAT and was_drawn_otherwise(environment.task):
        stored |= {name: found[name] for name in ("network_digest", "first_problem")}
    with damaged_settings(folder):
        earlier = found["inputs"] | stored["inputs"]
        edited = [name for name in inputs if earlier[name] != found["inputs"][name]]
        now = without_module(request["task"])
        then = without_module(stored["task"]) or now
        differing = [name for name in now | then if now.get(name) != then.get(name)]
        same_problems = checksums_agree(stored["first_problem"], found["first_problem"])
    since = f"changed since the run in {folder} began"
    if edited:
        raise InputError(f"{edited[0]} has {since}")
    if differing:
        raise InputError(f"the run in {folder} differs from this call in its {differing[0]}")
    if stored["network_digest"] != found["network_digest"]:
        raise InputError(f"the network's files have {since}")
    if not same_problems:
        raise InputError(f"the task's problems have {since}")


def training_part(task: Task, stored: dict[str, Any] | None) -> Task:
    """What a run trains on: all of a drawn network, or a recording without its held-out part.

    Args:
        stored: The settings of the run, if it resumes.
    """
    if not recordings.is_recording(task):
        return task
    if stored and stored["format"] < FORMAT:
        return released_training_part(stored, task)
    training, held_out = recordings.parts(task)
    log.info(recordings.described(training, held_out))
    return training


def what_run_saw(folder: Path, digests: list[str], files: list[str]) -> str | None:
    """Whether a run trained on a `"part"` or the `"whole"` of a recording, or on none of it.

    Args:
        digests, files: Those of the recording's data, and of the files that it was read from.
    """
    if not (folder / "settings.json").exists():
        return None
    stored = read_settings(folder)
    with damaged_settings(folder):
        if stored["format"] < FORMAT:
            return released_run_saw(stored, files)
        return None if {*digests, *files}.isdisjoint(stored["recording"]) else "part"


def digest(content: bytes) -> str:
    """A short digest of a file or an own part."""
    return hashlib.sha256(content).hexdigest()[:16]


def read_settings(folder: Path) -> dict[str, Any]:
    """What `write_settings` recorded."""
    if not (folder / "settings.json").is_file():
        raise InputError(f"{folder} is no run folder: it has no settings.json")
    stored = read_json(folder / "settings.json", FORMAT)
    with damaged_settings(folder):
        return stored if stored["format"] == FORMAT else upgraded_settings(stored)


def seed_folder(folder: Path, seed: int) -> Path:
    """Where one of several seeds trains."""
    return folder / f"seed-{seed}"


def begun_seeds(folder: Path) -> list[Path]:
    """The runs inside the folder of several seeds."""
    return sorted(path.parent for path in folder.glob("seed-*/settings.json"))


def read_request(folder: Path) -> dict[str, Any]:
    """The settings of a run, or of the first of a folder's `seeds`. A single run's are None."""
    if (folder / "settings.json").exists() or not (begun := begun_seeds(folder)):
        return read_settings(folder) | {"seeds": None}
    stored = read_settings(begun[0])
    with damaged_settings(begun[0]):
        return stored | {"training": stored["training"] | {"seed": stored["seeds"][0]}}


@contextmanager
def damaged_settings(folder: Path) -> Iterator[None]:
    """Blame the file for what goes wrong while its content is taken apart."""
    try:
        yield
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{folder / 'settings.json'} is damaged: {error}") from None


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None
