"""The modules that the pickles in an earlier run's `model.zip` name, and that no longer exist."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_PACKAGE = "baselines.learned"
_PACKAGES = ("", ".sb3", ".traffic", ".control", ".networks")
_POLICIES = (".sb3_policy", ".sb3.released", ".traffic.ppo", ".control.policy", ".control.ppo")
_NETWORKS = ("agents", "cells", "graph", "interference", "stations")

# Where the classes of each old module are today.
_MOVED = {
    **dict.fromkeys((*_PACKAGES, *_POLICIES, ".algorithms"), "baselines.migrations.models"),
    **{f".networks.{name}": f"baselines.learning.networks.{name}" for name in _NETWORKS},
    ".sb3.policy": "baselines.learning.sb3.policy",
}


class _MovedModule(ModuleType):
    """An old module. It imports today's, and with that torch, only when a class is asked for."""

    def __getattr__(self, name: str) -> Any:
        if not name.endswith(("Policy", "Buffer", "Network")):
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MOVED[self.__name__.removeprefix(_PACKAGE)]), name)


def register_old_modules() -> None:
    """Let Python's import find the old modules."""
    for name in _MOVED:
        sys.modules[_PACKAGE + name] = _MovedModule(_PACKAGE + name)
