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
from baselines.evaluation.trials.setup import Setup
from baselines.tasks import choose_environment
from femto_gym import __version__
from femto_gym.envs.interface import Interface
from femto_gym.errors import InputError, check_name
from femto_gym.files.atomic import locked, new_folder, write_text
from femto_gym.files.versioned import read_json

FORMAT = 1


def swept_values(setting: str, values: Any) -> dict[Any, Any]:
    """The values by what tables call them. Numbers are sorted, and all else becomes text."""
    if isinstance(values, str) or not hasattr(values, "__iter__") or not (listed := list(values)):
        raise InputError(f"the sweep over {setting} needs a list of values, not {values!r}")
    if all(isinstance(each, Real) and not isinstance(each, bool) for each in listed):
        return {each: each for each in sorted(np.asarray(each).item() for each in listed)}
    return {getattr(each, "__name__", str(each)): each for each in listed}


def varied(setup: Setup, problems: Problems, setting: str, value: Any) -> tuple[Setup, Problems]:
    """The same request with another value of one setting.

    That is a keyword of the environment, or a field of the scenario or of `Traffic`, `Control` or
    `Dynamics`. A nested field has dots, and needs only as many parts as tell it from the others.
    """
    entry, scenario = setup.environment, problems.scenario
    parts: dict[str, Any] = entry.keywords | ({} if scenario is None else {"scenario": scenario})
    paths = [(name, *rest) for name, part in parts.items() for rest in _paths(part)]
    paths += [("scenario", "n_stations")] * (scenario is not None)
    paths += [(name,) for name in [*entry.usual, *(each.name for each in fields(Interface))]]
    root, *rest = _path_of(setting, paths)
    if problems.task is not None:
        problems.task.refuse(**{f"a sweep over {setting}": rest or None})
        problems.task.with_keywords({root: value})
    if not rest:
        return replace(setup, keywords=setup.keywords | {root: value}), problems
    if rest == ["load"] and (parts[root].arrivals or parts[root].arrival_rate):
        raise InputError("the load does not apply to recorded arrivals or beside an arrival_rate")
    sizes = {rest[0]: value} if rest in (["n_users"], ["n_stations"]) else {}
    parts[root] = parts[root] if sizes else _replaced(parts[root], rest, value)
    scenario = parts.pop("scenario", None)
    entry = choose_environment(**parts)
    scenario = None if scenario is None else entry.scenario(scenario, **sizes)
    return replace(setup, environment=entry), replace(problems, scenario=scenario)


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
    first, *others = [path for path in found if len(path) == min(map(len, found))]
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
