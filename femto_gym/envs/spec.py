"""Environment specs that survive JSON, although their keywords may be scenarios or functions."""

import pkgutil
from dataclasses import fields, replace
from typing import Any

from gymnasium.envs.registration import EnvSpec

from femto_gym.errors import call_own
from femto_gym.tasks import Task
from femto_gym.tasks.stored import from_json, to_json


class _Spec(EnvSpec):
    def to_json(self) -> str:
        keywords = {
            name: value.to_json() if isinstance(value, Task) else to_json(value)
            for name, value in self.kwargs.items()
        }
        return EnvSpec.to_json(replace(self, kwargs=keywords))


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


def restored(keywords: dict[str, Any]) -> dict[str, Any]:
    """An environment's keywords, with objects in place of the JSON that a spec has for them."""
    found = {
        name: from_json(value, _imported, name) if isinstance(value, dict) else value
        for name, value in keywords.items()
    }
    if isinstance(found.get("task"), dict):
        found["task"] = Task(**found["task"])
    return found


def _imported(name: str, stored: dict[str, Any]) -> Any:
    """A spec is trusted with imports, since Gymnasium imports whatever entry point it names."""
    what = f"importing the {name} {stored['code']}, which must be at the top of a module,"
    found = call_own(what, pkgutil.resolve_name, stored["code"])
    if "parameters" not in stored:
        return found
    return call_own(what, found, **from_json(stored["parameters"], _imported))
