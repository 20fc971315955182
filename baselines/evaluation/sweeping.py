"""Comparisons that differ in one setting of the scenario or of the environment."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import fields, is_dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from baselines.evaluation.evaluation import Run, Study
from baselines.evaluation.reports.tables import value_text
from baselines.evaluation.result import Result
from baselines.evaluation.trials.problems import Problems
from femto_gym import __version__
from femto_gym.errors import InputError, check_name
from femto_gym.files.atomic import locked, new_folder, write_text
from femto_gym.files.versioned import read_json
from femto_gym.settings import declared
from femto_gym.tasks import Task
from femto_gym.tasks.named import BUILT_IN

FORMAT = 1

_SIZES = [("n_users",), ("n_stations",)]  # A scenario is resized through the keywords.


def swept_values(setting: str, values: Any) -> dict[Any, Any]:
    """The values by what tables call them. Numbers are sorted, and all else becomes text."""
    if isinstance(values, str) or not hasattr(values, "__iter__") or not (listed := list(values)):
        raise InputError(f"the sweep over {setting} needs a list of values, not {values!r}")
    if all(isinstance(each, Real) and not isinstance(each, bool) for each in listed):
        return {each: each for each in sorted(np.asarray(each).item() for each in listed)}
    return {getattr(each, "__name__", str(each)): each for each in listed}


def varied(task: Task, problems: Problems, setting: str, value: Any) -> Task:
    """The task with another value of one setting.

    That is a keyword of the environment, or a field of one, such as of `scenario` or `traffic`.
    A nested field has dots, and needs only as many parts as tell it from the others.
    """
    parts = {name: getattr(task, name) for name in declared(task.kind) if name != "objective"}
    paths = [(name, *rest) for name, part in parts.items() for rest in [(), *_paths(part)]]
    root, *rest = _path_of(setting, [path for path in paths if path[1:] not in _SIZES])
    if problems.given is not None and root in ("scenario", "n_users", "n_stations"):
        raise InputError(f"these instances are fixed, so a sweep over {setting} does not apply")
    if root == "scenario" and rest:
        changed = task.on(_replaced(task.scenario, rest, value))
        changes = {root: changed.scenario}
    else:
        changes = {root: _replaced(parts[root], rest, value) if rest else value}
        changed = task.replace(**changes)
    if problems.fixed and (task.name in BUILT_IN or task.suite) and task.fixed_among(changes):
        raise InputError(
            f"{problems.name} is fixed, so a sweep over {setting} does not apply; sweep a "
            "scenario, or a task of your own"
        )
    return changed


def _paths(part: Any) -> Iterator[tuple[str, ...]]:
    for each in fields(part) if is_dataclass(part) else ():
        if each.init:
            yield (each.name,)
            yield from ((each.name, *rest) for rest in _paths(getattr(part, each.name)))


def _path_of(setting: str, paths: list[tuple[str, ...]]) -> tuple[str, ...]:
    """The shortest one that ends in the setting."""
    end = tuple(str(setting).split("."))
    found = sorted({path for path in paths if path[-len(end) :] == end})
    if not found:
        check_name("setting to sweep", setting, {".".join(p[1:] or p): None for p in paths})
    found = [path for path in found if len(path) == min(map(len, found))]
    first, *others = [path for path in found if "radio" in path] or found  # and not a tier's
    if others:
        names = " or ".join(".".join(path[1:]) for path in (first, *others))
        raise InputError(f"the setting {setting} may mean {names}; name one of these")
    return first


def _replaced(part: Any, path: list[str], value: Any) -> Any:
    name, *rest = path
    try:
        return replace(
            part, **{name: _replaced(getattr(part, name), rest, value) if rest else value}
        )
    except TypeError as error:
        raise InputError(f"{name} cannot be {value!r}: {error}") from None


def run_sweep(
    studies: Mapping[Any, Study], setting: str, out: Path | None, run: Run
) -> dict[Any, Result]:
    """Play the comparison of each value in a folder of its own, and write their overview."""
    from baselines.evaluation.reports.sweep import write_sweep

    with nullcontext() if out is None else locked(out):
        if out is not None:
            _claim(out, list(studies), setting)
        folders = _folder_names(setting, list(studies))
        results = {value: run(studies[value], out and out / folders[value]) for value in studies}
        if out is not None:
            write_sweep(results, setting, out)
    return results


def _folder_names(setting: str, values: list[Any]) -> dict[Any, str]:
    """Values that no short name tells apart are numbered."""
    names = [re.sub(r"[^\w.+-]", "_", value_text(each), flags=re.ASCII) for each in values]
    if len({name.lower() for name in names}) < len(names) or max(map(len, names)) > 40:
        names = [f"no-{place + 1}" for place in range(len(names))]
    return {v: f"{setting.replace('_', '-')}-{name}" for v, name in zip(values, names, strict=True)}


def _claim(folder: Path, values: list[Any], setting: str) -> None:
    """Take a new folder, or that of the same sweep."""
    manifest = {"format": FORMAT, "femto_gym": __version__, setting: values}
    path = folder / "sweep.json"
    if not path.exists():
        new_folder(folder, folder)
        write_text(path, json.dumps(manifest) + "\n")
    elif read_json(path, FORMAT).get(setting) != values:
        raise InputError(
            f"{folder} holds a comparison at other values of the {setting}, and is never "
            "overwritten; name a new folder"
        )
