"""The methods of a comparison: built-in ones, saved runs, SB3 models and users' own policies."""

import hashlib
import importlib
import inspect
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from baselines.learned.store import load_agent
from baselines.methods import parse_method
from baselines.policies import Policy
from femto_gym.errors import InputError

PolicyMaker = Callable[[Any], Policy]


@dataclass(frozen=True)
class Entrant:
    """One method. Entrants with the same label are training seeds of one agent, and are pooled.

    Attributes:
        run: Its place among those of its label.
        method, options: For `solve` and `make_policy`, if it is built in.
        maker: Otherwise, a function from an environment to a policy.
        identity: Changes when the method does, so that no resumed run mixes two.
    """

    label: str
    run: int
    identity: str
    method: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    maker: PolicyMaker | None = None


def enter(methods: Any, objective: str) -> list[Entrant]:
    """Check what `compare` was given: names, mappings from labels to methods, or a list of both."""
    pairs: list[tuple[str, Any]] = []
    for item in [methods] if isinstance(methods, str | Mapping) else methods:
        if isinstance(item, Mapping):
            pairs += ((str(label), method) for label, method in item.items())
        elif isinstance(item, str):
            pairs += [] if (item, item) in pairs else [(item, item)]
        else:
            pairs.append((getattr(item, "__name__", type(item).__name__), item))
            if sum(label == pairs[-1][0] for label, _ in pairs) > 1:
                raise InputError(
                    f"two methods are called {pairs[-1][0]!r}; label them in a mapping"
                )
    entrants: list[Entrant] = []
    for label, runs in pairs:
        for method in runs if isinstance(runs, list | tuple) else [runs]:
            run = sum(entrant.label == label for entrant in entrants)
            entrants.append(_entrant(label, run, method, objective))
    if not entrants:
        raise InputError("there is no method to compare")
    return entrants


def labelled(arguments: Sequence[str]) -> list[str | dict[str, str]]:
    """The command line's `METHOD`, `METHOD,METHOD` and `LABEL=METHOD`, as `enter` takes them."""
    methods: list[str | dict[str, str]] = []
    for argument in arguments:
        # The last = that does not set an option, so that a label may hold one too.
        named = re.fullmatch(r"((?:(?!agent:)[^@])+)=(.+)", argument, re.DOTALL)
        methods += [{named[1]: named[2]}] if named else re.split(r",(?!\w+=)", argument)
    return methods


def _entrant(label: str, run: int, method: Any, objective: str) -> Entrant:
    if hasattr(method, "predict"):
        # A model also holds its environments and open files; its policy travels between processes.
        policy = getattr(method, "policy", method)
        tensors = policy.state_dict().values() if hasattr(policy, "state_dict") else ()
        identity = _digest([tensor.cpu().numpy().tobytes() for tensor in tensors])
        return Entrant(label, run, identity, maker=_Predictor(policy))
    if callable(method):
        return Entrant(label, run, _source_digest(method), maker=method)
    if not isinstance(method, str):
        raise InputError(
            f"method {label!r} must be a name, a function from an environment to a policy, "
            f"or an SB3 model, not {method!r}"
        )
    if ":" in method and not method.startswith("agent:"):
        maker = _Imported(method, str(Path.cwd()))
        return Entrant(label, run, method + _source_digest(maker.load()), maker=maker)
    name, options = parse_method(method, objective)
    if name.startswith("agent:"):
        folder = Path(name.removeprefix("agent:")).expanduser().resolve()
        weights = load_agent(folder)[1]
        name, method = (
            f"agent:{folder}",
            _digest([weights[key].tobytes() for key in sorted(weights)]),
        )
    return Entrant(label, run, f"{method} {options}", name, options)


def _digest(parts: Sequence[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def _source_digest(function: Any) -> str:
    try:
        source = inspect.getsource(function)
    except (OSError, TypeError):
        source = getattr(function, "__qualname__", type(function).__qualname__)
    return _digest([source.encode()])


@dataclass(frozen=True)
class _Predictor:
    """An SB3 policy, acting greedily, with masks if it takes them."""

    policy: Any

    def __call__(self, env: Any) -> Policy:
        masked = "action_masks" in inspect.signature(self.policy.predict).parameters

        def act(observation: Any) -> int:
            masks = {"action_masks": env.action_masks()} if masked else {}
            return int(
                np.asarray(self.policy.predict(observation, deterministic=True, **masks)[0]).item()
            )

        return act


@dataclass(frozen=True)
class _Imported:
    """`module:function` or `file.py:function`, found from `folder` in any process."""

    name: str
    folder: str

    def __call__(self, env: Any) -> Policy:
        return self.load()(env)

    def load(self) -> PolicyMaker:
        module, _, function = self.name.rpartition(":")
        folder = Path(self.folder)
        if module.endswith(".py"):
            if not (path := folder / module).is_file():
                raise InputError(f"{module}: there is no such file")
            folder, module = path.parent, path.stem
        sys.path.insert(0, str(folder))
        try:
            importlib.invalidate_caches()
            maker: PolicyMaker = getattr(importlib.import_module(module), function)
        except Exception as error:
            raise InputError(f"cannot load {self.name}: {type(error).__name__}: {error}") from error
        finally:
            sys.path.remove(str(folder))
        if not callable(maker):
            raise InputError(f"{self.name} must be a function from an environment to a policy")
        return maker
