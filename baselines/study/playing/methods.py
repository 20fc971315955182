"""The methods of a comparison: built-in ones, saved runs, SB3 models, own policies and solvers."""

import hashlib
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from baselines.learned.store import load_agent
from baselines.methods import bind, is_own, own_solver, parse_method
from baselines.own import load_own
from baselines.policies import Policy
from baselines.solvers import OwnSolver
from baselines.study.playing.fingerprint import fingerprint
from baselines.study.playing.models import Model, model_of
from baselines.study.playing.setup import Setup
from femto_gym.errors import InputError, name_of

# The built-in methods that choose for a user without looking at the later ones.
_ONLINE = ("selfish", "random", "range-expansion", "hysteresis", "marginal", "priced", "agent")


@dataclass(frozen=True)
class ComparedMethod:
    """One method. Those with the same label are training seeds of one agent, and are pooled.

    Attributes:
        run: Its place among those of its label.
        method, options: For `solve` and `make_policy`, if it is built in or a solver.
        maker: Otherwise, a function from an environment to a policy.
        wrapped: Whether it sees the environment through the comparison's wrapper.
        known_as: Tells it from any other method, if its name does.
    """

    label: str
    run: int
    method: str | OwnSolver | None = None
    options: dict[str, Any] = field(default_factory=dict)
    maker: Callable[[Any], Policy] | None = None
    wrapped: bool = False
    known_as: str | None = None

    def identity(self, setup: Setup) -> str:
        """Changes when the method does, so that no resumed comparison mixes two."""
        own: list[object] = [] if self.known_as else [self.method, self.options, self.maker]
        if isinstance(self.maker, Model):
            own = self.maker.content
        own += [setup.wrapper] * self.wrapped + setup.own_objective
        return " ".join(filter(None, (self.known_as, fingerprint(*own) if own else None)))


def compared_methods(methods: Any, setup: Setup) -> list[ComparedMethod]:
    """Check what `compare` was given: names, mappings from labels to methods, or a list of both."""
    pairs: list[tuple[str, Any]] = []
    one = isinstance(methods, str | Mapping | os.PathLike) or callable(methods)
    for item in [methods] if one or hasattr(methods, "predict") else methods:
        if isinstance(item, Mapping):
            pairs += ((str(label), method) for label, method in item.items())
        elif isinstance(item, str | os.PathLike):
            pairs += [] if (str(item), item) in pairs else [(str(item), item)]
        else:
            pairs.append((name_of(item), item))
            if sum(label == pairs[-1][0] for label, _ in pairs) > 1:
                raise InputError(
                    f"two methods are called {pairs[-1][0]!r}; label them in a mapping"
                )
    compared: list[ComparedMethod] = []
    for label, runs in pairs:
        for method in runs if isinstance(runs, list | tuple) else [runs]:
            run = sum(each.label == label for each in compared)
            compared.append(_compared(label, run, method, setup))
    if not compared:
        raise InputError("there is no method to compare")
    return compared


def unfit(compared: ComparedMethod, setup: Setup) -> str | None:
    """Why a method cannot play a named task, if that shows before it plays."""
    entry, method = setup.environment, compared.method
    if isinstance(method, OwnSolver) and not entry.plannable:
        return f"the solver {compared.label} needs an instance; give a function env -> policy"
    plans = method is not None and str(method).partition(":")[0] not in _ONLINE
    if plans and entry.hides_users(setup.keywords):
        return (
            f"the solver {compared.label} would see the later users; give a function env -> policy"
        )
    if isinstance(method, str) and method.startswith("agent:"):
        spec = load_agent(Path(method.removeprefix("agent:")))[0]
        made = spec.environment, spec.observation, spec.objective
        if made != (
            entry.name,
            setup.keywords.get("observation", spec.observation),
            setup.goal.name,
        ):
            return (
                f"the agent {compared.label} was made for the {spec.objective} of {spec.env_id} "
                f"under the observation {spec.observation!r}"
            )
    return None


def labelled(arguments: Sequence[str]) -> list[str | dict[str, str]]:
    """The command line's `METHOD`, `METHOD,METHOD` and `LABEL=METHOD`, as `compare` takes them."""
    methods: list[str | dict[str, str]] = []
    for argument in arguments:
        # The last = that does not set an option, so that a label may hold one too.
        named = re.fullmatch(r"((?:(?!agent:)[^@])+)=(.+)", argument, re.DOTALL)
        methods += [{named[1]: named[2]}] if named else re.split(r",(?!\w+=)", argument)
    return methods


def _compared(label: str, run: int, method: Any, setup: Setup) -> ComparedMethod:
    wrapping, options = setup.wrapper is not None, dict[str, Any]()
    if isinstance(method, os.PathLike):
        return _saved_run(label, run, Path(method), {}, setup)
    if isinstance(method, str):
        name, options = parse_method(method)
        if not is_own(name):
            bind(name, setup.objective, options, setup.environment.name)
            if name.startswith("agent:"):
                return _saved_run(label, run, Path(name.removeprefix("agent:")), options, setup)
            return ComparedMethod(label, run, name, options, known_as=f"{method} {options}")
        marked = name.startswith("solver:") and name.count(":") > 1
        method = own_solver(name) if marked else load_own(name)
    if isinstance(method, OwnSolver):
        return ComparedMethod(label, run, method, options)
    if options:
        raise InputError(f"the policy {label} takes no options; only a solver does")
    if hasattr(method, "predict"):
        model = model_of(method, label, wrapping)
        return ComparedMethod(label, run, maker=model, wrapped=wrapping and model.wrappers is None)
    if not callable(method):
        raise InputError(
            f"method {label!r} must be a name, a function from an environment to a policy, "
            f"a baselines.solver or an SB3 model, not {method!r}"
        )
    return ComparedMethod(label, run, maker=method, wrapped=wrapping)


def _saved_run(
    label: str, run: int, folder: Path, options: dict[str, Any], setup: Setup
) -> ComparedMethod:
    folder = folder.expanduser().resolve()
    spec, weights = load_agent(folder)
    if spec.wrapper is not None and spec.wrapper != (setup.wrapper and name_of(setup.wrapper)):
        raise InputError(
            f"the agent in {folder} was trained under the wrapper {spec.wrapper}; "
            "give that as wrapper (--wrapper)"
        )
    digest = hashlib.sha256(b"".join(weights[key].tobytes() for key in sorted(weights)))
    known_as = f"{digest.hexdigest()[:16]} {options}"
    return ComparedMethod(
        label, run, f"agent:{folder}", options, None, bool(spec.wrapper), known_as
    )
