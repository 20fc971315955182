"""A run's `settings.json`, and the lock that keeps two processes out of one folder."""

import hashlib
import json
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from baselines.learned.store import read_json
from femto_gym.errors import InputError
from femto_gym.files.atomic import write_text
from femto_gym.scenarios import Scenario, UserPool
from femto_gym.scenarios.base import first_instance

FORMAT = 2  # Version 1 had no own parts.

_PACKAGES = (
    "femto-gym",
    "gymnasium",
    "numpy",
    "numba",
    "torch",
    "stable-baselines3",
    "sb3-contrib",
)


def write_settings(folder: Path, request: dict[str, Any], scenario: Scenario) -> None:
    """Record what was asked for. If that has been done, check that the network is the same."""
    sample = scenario.network if isinstance(scenario, UserPool) else first_instance(scenario, 0)
    # To six digits, so that another machine's last bits do not count as a change.
    digits = ",".join(f"{time:.5e}" for time in sample.best_time)
    digest = hashlib.sha256(digits.encode()).hexdigest()[:16]
    if (folder / "settings.json").exists():
        if read_settings(folder).get("network_digest") != digest:
            raise InputError(f"the network's files have changed since the run in {folder} began")
        return
    versions = {"python": platform.python_version(), **{name: _version(name) for name in _PACKAGES}}
    content = {"format": FORMAT, **request, "network_digest": digest, "versions": versions}
    write_text(folder / "settings.json", json.dumps(content, indent=1) + "\n")


def read_settings(folder: Path) -> dict[str, Any]:
    """What `write_settings` recorded."""
    if not (folder / "settings.json").is_file():
        raise InputError(f"{folder} is no run folder: it has no settings.json")
    return read_json(folder / "settings.json", FORMAT)


@contextmanager
def damaged_settings(folder: Path) -> Iterator[None]:
    """Blame the file for what goes wrong while its content is taken apart."""
    try:
        yield
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{folder / 'settings.json'} is damaged: {error}") from None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder. The system frees it if the process is killed."""
    try:
        with FileLock(folder / ".lock", timeout=0):
            yield
    except Timeout:
        raise InputError(f"another process is training in {folder}") from None


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None
