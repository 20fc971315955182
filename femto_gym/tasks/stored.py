"""Settings as JSON, and back.

One of our dataclasses is an object with its class's name under `"type"`. Only those classes are
ever built from a file. A user's own code is an object with its name under `"code"`, its digest,
and its plain parameters.
"""

import dataclasses
import functools
import hashlib
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from femto_gym import handover, radio, scenarios, traffic
from femto_gym.errors import InputError, check_name
from femto_gym.handover.recordings import OwnSignals
from femto_gym.objectives import Objective, table_name
from femto_gym.objectives.utility import AlphaFair, Utility
from femto_gym.problem.instance import Instance
from femto_gym.radio.mobility import Tracks
from femto_gym.scenarios.mixture import Mixture
from femto_gym.scenarios.moving import OwnMovingScenario
from femto_gym.scenarios.sites import RecordedScenario, SiteScenario
from femto_gym.settings import unknown_setting
from femto_gym.tasks.code_digest import code_digest

_PUBLIC = [
    getattr(package, name)
    for package in (radio, scenarios, traffic, handover)
    for name in package.__all__
]
_OTHERS = [
    Utility,
    AlphaFair,
    Instance,
    Tracks,
    Mixture,
    OwnMovingScenario,
    OwnSignals,
    SiteScenario,
    RecordedScenario,
]
CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in _PUBLIC + _OTHERS
    if isinstance(kind, type) and dataclasses.is_dataclass(kind)
}

_LONGEST_LIST = 100  # In the brief form, a longer one is a digest.
_DTYPES = ("bool", "int32", "int64", "float32", "float64")

# From a setting's name and the JSON that stands for a user's code to that code.
FindCode = Callable[[str, dict[str, Any]], Any]


def to_json(value: Any, is_brief: bool = False) -> Any:
    """A value in the terms of JSON. The brief form leaves out defaults, and has digests of data."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        return _digest_of_data(value) if is_brief else _array_to_json(value)
    if isinstance(value, list | tuple):
        if is_brief and len(value) > _LONGEST_LIST:
            return _digest_of_data(np.asarray(value))
        return [to_json(each, is_brief) for each in value]
    if isinstance(value, Mapping):
        return {str(name): to_json(each, is_brief) for name, each in value.items()}
    is_ours = isinstance(value, Objective) and type(value).__module__.startswith("femto_gym.")
    if is_ours and (table_name(value) or not value.is_utility):
        return to_json(table_name(value) or getattr(value, "function", value.name), is_brief)
    if CLASSES.get(type(value).__name__) is type(value):
        return {"type": type(value).__name__, **_fields_to_json(value, is_brief)}
    return _code_to_json(value)


def brief(value: Any) -> Any:
    """The brief JSON of a value. It stays the same when a class gains a field with a default."""
    return to_json(value, is_brief=True)


def _fields_to_json(value: Any, is_brief: bool) -> dict[str, Any]:
    found = {}
    for each in dataclasses.fields(value):
        if each.init:
            found[each.name] = to_json(getattr(value, each.name), is_brief)
            has_default = each.default is not dataclasses.MISSING
            if is_brief and has_default and found[each.name] == brief(each.default):
                del found[each.name]
    return found


def _array_to_json(array: Any) -> dict[str, Any]:
    """JSON has no infinity and no NaN, so those are text."""
    entries = array.astype(object)
    if array.dtype.kind == "f":
        entries[~np.isfinite(array)] = array[~np.isfinite(array)].astype(str)
    return {"array": entries.tolist(), "dtype": array.dtype.name}


def _digest_of_data(array: Any) -> str:
    """Single precision hides the last bits, in which two processors' results may differ."""
    if array.dtype.kind in "fiub":
        with np.errstate(over="ignore"):
            content = array.astype(np.float32).tobytes()
    else:
        content = repr(array.tolist()).encode()
    return f"{array.shape} {hashlib.sha256(content).hexdigest()[:16]}"


def _code_to_json(code: Any) -> dict[str, Any]:
    """A function, a class, or an object with the values of its plain public attributes."""
    digest = code_digest(code, lambda value: brief(value) if _is_plain(value) else None)
    parameters: dict[str, Any] | None = None
    if isinstance(code, functools.partial):
        parameters, code = {"args": code.args, **code.keywords}, code.func
    elif inspect.isfunction(code):
        parameters = dict(inspect.getclosurevars(code).nonlocals) or None
    elif not inspect.isclass(code) and not inspect.isroutine(code):
        parameters, code = getattr(code, "__dict__", {}), type(code)
    found: dict[str, Any] = {"code": f"{code.__module__}:{code.__qualname__}", "digest": digest}
    if parameters is not None:
        plain = {name: x for name, x in parameters.items() if name[0] != "_" and _is_plain(x)}
        found["parameters"] = to_json(plain)
    return found


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    is_ours = CLASSES.get(type(value).__name__) is type(value)
    return is_ours or isinstance(value, str | int | float | np.generic | np.ndarray | None)


def from_json(value: Any, find_code: FindCode, name: str = "") -> Any:
    """The value that `to_json` wrote, with tuples for lists. `name` is its setting's."""
    if isinstance(value, list):
        return tuple(from_json(each, find_code, name) for each in value)
    if not isinstance(value, dict):
        return value
    if name == "user_data":  # Its names are the user's, and may be "type" or "code".
        return {key: from_json(each, find_code, f"{name}[{key!r}]") for key, each in value.items()}
    if "code" in value:
        return find_code(name, value)
    try:
        if "float" in value:
            return float(value["float"])
        if "array" in value:
            check_name("dtype", value.get("dtype"), _DTYPES)
            return np.array(value["array"], object).astype(value["dtype"])
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} has no proper numbers: {error}") from None
    content = {  # The function of an objective goes by the objective's name.
        key: from_json(each, find_code, name if key == "function" else key)
        for key, each in value.items()
    }
    return _built(content, name) if "type" in content else content


def _built(content: dict[str, Any], name: str) -> Any:
    check_name(f"type of {name}", kind := content.pop("type"), CLASSES)
    known = [each.name for each in dataclasses.fields(CLASSES[kind]) if each.init]
    for key in content.keys() - known:
        raise unknown_setting(key, kind, known)
    try:
        return CLASSES[kind](**content)
    except (TypeError, AttributeError, IndexError) as error:
        raise InputError(f"{name} is no proper {kind}: {error}") from None


class GivenCode:
    """Finds the code that a file names among what the user has given, by its setting's name."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._given, self._unused = dict(given), set(given)
        if isinstance(utility := given.get("objective"), Utility):  # It may be given whole.
            self._given |= {"objective": utility.function, "share": utility.share}
            self._unused.discard("objective")
        if isinstance(data := given.get("user_data"), Mapping):
            self._given |= {f"user_data[{name!r}]": each for name, each in data.items()}
            self._unused.discard("user_data")
            self._unused |= {f"user_data[{name!r}]" for name in data if callable(data[name])}

    def __call__(self, name: str, stored: dict[str, Any]) -> Any:
        if name not in self._given:
            way = "user_data={NAME: ...}" if name.startswith("user_data") else f"{name}=..."
            raise InputError(
                f"its {name} is the code {stored['code']}, and a file never runs code; give it "
                f"again as {way} to Task.load. A command takes the result as --task MODULE:NAME"
            )
        self._unused.discard(name)
        given = self._given[name]
        for code in given if isinstance(given, list | tuple) else [given]:
            if without_module(to_json(code)) == without_module(stored):
                return code
        raise InputError(
            f"the given {name} differs from the saved code {stored['code']}, in its source or in a "
            "value that it reads. Give an object if one was saved, and a list if several were"
        )

    def check_all_used(self) -> None:
        """Refuse code that the file has no place for."""
        for name in sorted(self._unused):
            raise InputError(f"it names no code for {name}; change a loaded task with replace")


def without_module(content: Any) -> Any:
    """JSON in which own code has lost its module, since one file can be imported by many names."""
    if not isinstance(content, dict):
        return content
    if isinstance(content.get("code"), str):
        return content | {"code": content["code"].rpartition(":")[2]}
    return {name: without_module(each) for name, each in content.items()}
