"""Agents: their networks, the learner that trains any network, and the shipped weights."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any


class _ReleasedModule(ModuleType):
    """A module that the `model.zip` of an earlier run names. `sb3/released.py` has its classes."""

    def __getattr__(self, name: str) -> Any:
        if not name.endswith(("Policy", "Buffer")):
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module("baselines.learning.sb3.released"), name)


for _name in ("sb3_policy", "traffic", "traffic.ppo", "control", "control.policy", "control.ppo"):
    sys.modules[f"{__name__}.{_name}"] = _module = _ReleasedModule(f"{__name__}.{_name}")
    _module.__path__ = []
