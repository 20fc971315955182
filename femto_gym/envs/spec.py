"""Environment specs that survive JSON, although their keywords may be scenarios or functions."""

import sys
from dataclasses import fields, is_dataclass, replace
from functools import reduce
from importlib import import_module
from types import FunctionType
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from femto_gym.errors import call_own

_KIND = "femto_gym_object"  # marks a dictionary that stands for an object


class _Spec(EnvSpec):
    def to_json(self) -> str:
        return EnvSpec.to_json(replace(self, kwargs=described(self.kwargs)))


class WithSpec:
    """Gives an environment a `spec` whose JSON `gym.make` turns into the same environment."""

    @property
    def spec(self) -> EnvSpec | None:
        spec: EnvSpec | None = vars(self).get("_spec")
        return spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        given = (field.name for field in fields(EnvSpec) if field.init)
        self._spec = spec and _Spec(**{name: getattr(spec, name) for name in given})


def described(value: Any) -> Any:
    """A value in the terms of JSON. Classes and functions go by name, and nothing is pickled."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [described(each) for each in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: described(each) for key, each in value.items()}
    if type(value) is tuple:
        return {_KIND: "tuple", "items": described(list(value))}
    if isinstance(value, np.ndarray):
        return {_KIND: "array", "items": value.tolist(), "dtype": value.dtype.str}
    if isinstance(value, type | FunctionType):
        return {_KIND: "name", "name": _name(value)}
    if is_dataclass(value):
        given = {field.name: getattr(value, field.name) for field in fields(value) if field.init}
        return {_KIND: "dataclass", "name": _name(type(value)), "fields": described(given)}
    if not hasattr(value, "__dict__") or "__reduce__" in vars(type(value)):
        raise TypeError(f"{value!r} cannot be written as JSON")
    return {_KIND: "object", "name": _name(type(value)), "fields": described(vars(value))}


def deferred(name: str, **given: Any) -> dict[str, Any]:
    """The dataclass at `module:name` as `described` gives it, without importing that module."""
    return {_KIND: "dataclass", "name": name, "fields": described(given)}


def restored(value: Any) -> Any:
    """The reverse of `described`. Any other value stays as it is."""
    if type(value) is list:
        return [restored(each) for each in value]
    if type(value) is not dict:
        return value
    content = {key: restored(each) for key, each in value.items() if key != "items"}
    if (kind := value.get(_KIND)) is None:
        return {key: restored(each) for key, each in value.items()}
    if kind == "array":
        return np.array(value["items"], value["dtype"])
    if kind == "tuple":
        return tuple(restored(value["items"]))
    found = call_own(f"loading {value['name']}", _find, value["name"])
    if kind == "name":
        return found
    if is_dataclass(found) and isinstance(found, type):
        return found(**content["fields"])
    instance = object.__new__(found)
    vars(instance).update(content["fields"])
    return instance


def _name(thing: Any) -> str:
    name = f"{thing.__module__}:{thing.__qualname__}"
    if "<" in name or thing.__module__ not in sys.modules:
        raise TypeError(f"{name} cannot be written as JSON; define it at the top of a module")
    return name


def _find(name: str) -> Any:
    module, _, path = name.partition(":")
    return reduce(getattr, path.split("."), import_module(module))
