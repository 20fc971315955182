"""The methods of a comparison: built-in ones, saved runs, SB3 models, own policies and solvers."""

import hashlib
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

from baselines.evaluation.trials.identity import digest
from baselines.evaluation.trials.models import Model, model_of
from baselines.evaluation.trials.setup import Setup
from baselines.learning.agents.agent import open_agent
from baselines.learning.agents.store import load_agent, training_record
from baselines.methods import METHODS, bind, is_own, own_solver, parse_method
from baselines.playing.episodes import Policy
from baselines.policies import Batched, ByAgent, Marked
from baselines.rules.lookahead import check_online
from baselines.solving.own import load_own
from baselines.solving.solvers import OwnSolver
from femto_gym.errors import InputError, name_of


@dataclass(frozen=True)
class ComparedMethod:
    """One method. Those with the same label are training seeds of one agent, and are pooled.

    Attributes:
        run: Its place among those of its label.
        method, options: For `solve` and `make_policy`, if it is built in or a solver.
        maker: Otherwise, a function from an environment to a policy.
        wrapped: Whether it sees the environment through the comparison's wrapper.
        known_as: Tells it from any other method, if its name does.
        view: The keywords of the environment that it was trained in.
        in_batches: Whether it plays many problems in each call.
        steps: How many steps it has trained for, if it tells.
        observes: Whether it is a saved run that acts on observations, and plans no instance.
    """

    label: str
    method: str | OwnSolver | None = None
    options: dict[str, Any] = field(default_factory=dict)
    maker: Callable[[Any], Policy] | None = None
    wrapped: bool = False
    known_as: str | None = None
    view: dict[str, Any] = field(default_factory=dict)
    in_batches: bool = False
    run: int = 0
    steps: float = math.nan
    observes: bool = False

    @property
    def is_own(self) -> bool:
        """Whether a user's code runs while it plays."""
        return not isinstance(self.method, str) or self.wrapped or "network" in self.options

    @property
    def by_agent(self) -> bool:
        """Whether it plays the PettingZoo form of the environment."""
        return isinstance(self.maker, ByAgent)

    @property
    def folder(self) -> Path | None:
        """The folder of its saved run, if it is one."""
        saved = isinstance(self.method, str) and self.method.startswith("agent:")
        return Path(str(self.method).removeprefix("agent:")) if saved else None

    def identity(self, setup: Setup) -> str:
        """A text that changes when the method does, so that no resumed comparison mixes two."""
        own = list(setup.own_objective)
        if isinstance(self.maker, Model):
            own += self.maker.content
        elif self.known_as is None:
            own += [self.method, self.options, self.maker]
        if "network" in self.options:
            own.append(self.options["network"])
        if self.wrapped:
            own.append(setup.wrapper)
        return " ".join(filter(None, (self.known_as, digest(*own) if own else None)))


def compared_methods(methods: Any, setup: Setup) -> list[ComparedMethod]:
    """Check what `compare` was given: names, mappings from labels to methods, or a list of both."""
    pairs: list[tuple[str, Any]] = []
    is_one = isinstance(methods, str | Mapping | os.PathLike) or callable(methods)
    for item in [methods] if is_one or hasattr(methods, "predict") else methods:
        if isinstance(item, Mapping):
            pairs += ((str(label), method) for label, method in item.items())
        elif isinstance(item, str | os.PathLike):
            if (str(item), item) not in pairs:
                pairs.append((str(item), item))
        elif name_of(item) in dict(pairs):
            raise InputError(f"two methods are called {name_of(item)!r}; label them in a dict")
        else:
            pairs.append((name_of(item), item))
    compared: list[ComparedMethod] = []
    for label, runs in pairs:
        for method in runs if isinstance(runs, list | tuple) else [runs]:
            run = sum(each.label == label for each in compared)
            compared.append(replace(_compared(label, method, setup), run=run))
    if not compared:
        raise InputError("there is no method to compare")
    return compared


def distinct_seeds(methods: list[ComparedMethod], setup: Setup) -> list[ComparedMethod]:
    """The methods, less the runs that repeat an earlier run of their label."""
    pooled = {each.label for each in methods if each.run > 0}
    firsts: dict[tuple[str, str], ComparedMethod] = {}
    for each in methods:
        firsts.setdefault((each.label, each.identity(setup) if each.label in pooled else ""), each)
    return list(firsts.values())


def check_fit(compared: ComparedMethod, setup: Setup) -> None:
    """Refuse a method that cannot play a named task, if that shows before it plays."""
    entry, method, label = setup.environment, compared.method, compared.label
    online = entry.plannable and setup.task.online
    hint = "give a function env -> policy"
    if isinstance(method, OwnSolver) and not entry.plannable:
        raise InputError(f"the solver {label} needs an instance; {hint}")
    known = METHODS.get(str(method).partition(":")[0])
    plans = method is not None and not (known and (known.online or known.solver is None))
    if plans and online:
        raise InputError(f"the solver {label} would see the later users; {hint}")
    if known and entry.plannable and known.solver is None:
        check_online(str(method), entry.solvable and online)
    if compared.folder is not None:
        spec = load_agent(compared.folder)[0]
        aim = setup.goal.name if entry.plannable else spec.objective
        needed = entry.name, setup.keywords.get("observation", spec.observation), aim
        if (spec.environment, spec.observation, spec.objective) != needed:
            made = f"{spec.objective} of {spec.env_id} under the observation {spec.observation!r}"
            raise InputError(f"the agent {label} was made for the {made}")


def labelled(arguments: Sequence[str]) -> list[str | dict[str, str]]:
    """The command line's `METHOD`, `METHOD,METHOD` and `LABEL=METHOD`, as `compare` takes them."""
    methods: list[str | dict[str, str]] = []
    for argument in arguments:
        # The last = that does not set an option, so that a label may hold one too.
        named = re.fullmatch(r"((?:(?!agent:)[^@])+)=(.+)", argument, re.DOTALL)
        methods += [{named[1]: named[2]}] if named else re.split(r",(?!\w+=)", argument)
    return methods


def _compared(label: str, method: Any, setup: Setup) -> ComparedMethod:
    entry = setup.environment
    options: dict[str, Any] = {}
    if isinstance(method, os.PathLike):
        return _saved_run(label, Path(method), {}, setup)
    if isinstance(method, str):
        name, options = parse_method(method)
        if not is_own(name):
            bind(name, setup.objective, options, entry.name)
            if name.startswith("agent:"):
                return _saved_run(label, Path(name.removeprefix("agent:")), options, setup)
            batches, known_as = name == "agent" and not entry.plannable, f"{method} {options}"
            return ComparedMethod(label, name, options, known_as=known_as, in_batches=batches)
        marked = name.startswith("solver:") and name.count(":") > 1
        method = own_solver(name) if marked else load_own(name)
    if isinstance(method, OwnSolver):
        return ComparedMethod(label, method, options, steps=_stated_steps(method.function))
    if options:
        raise InputError(f"the policy {label} takes no options; only a solver does")
    return _own_policy(label, method, setup.wrapper is not None)


def _own_policy(label: str, method: Any, wrapped: bool) -> ComparedMethod:
    compared = ComparedMethod(label, maker=method, wrapped=wrapped, steps=_stated_steps(method))
    if hasattr(method, "predict"):
        model = model_of(method, label, wrapped)
        compared = replace(compared, maker=model, view=model.view, in_batches=model.has_scores)
        return replace(compared, wrapped=wrapped and model.wrappers is None)
    if not callable(method):
        raise InputError(
            f"method {label!r} must be a name, a function from an environment to a policy, "
            f"a baselines.solver or an SB3 model, not {method!r}"
        )
    return replace(compared, in_batches=isinstance(method, Batched))


def _stated_steps(method: Any) -> float:
    """Its training steps. SB3 counts them, and a user's function may have an attribute."""
    if isinstance(method, Marked) and not hasattr(method, "training_steps"):
        method = method.function
    steps = getattr(method, "training_steps", getattr(method, "num_timesteps", None))
    return float(steps) if isinstance(steps, Real) else math.nan


def _saved_run(label: str, folder: Path, options: dict[str, Any], setup: Setup) -> ComparedMethod:
    folder = folder.expanduser().resolve()
    agent, entry = open_agent(folder, setup.network), setup.environment
    spec, weights = agent.spec, agent.weights
    if spec.wrapper is not None and spec.wrapper != (setup.wrapper and name_of(setup.wrapper)):
        trained = f"the agent in {folder} was trained under the wrapper {spec.wrapper}"
        raise InputError(f"{trained}; give that as wrapper (--wrapper)")
    hashed = hashlib.sha256(b"".join(weights[key].tobytes() for key in sorted(weights)))
    known_as = f"{hashed.hexdigest()[:16]} {options}"
    # With samples, or for another objective, it plans the instance and reads no observation.
    same_aim = spec.objective == setup.goal.name or not entry.plannable
    observes = options.get("samples", 1) == 1 and same_aim
    return ComparedMethod(
        label,
        f"agent:{folder}",
        options | ({} if agent.network is None else {"network": agent.network}),
        wrapped=setup.wrapper is not None and (observes or spec.wrapper is not None),
        known_as=known_as,
        view=spec.view if spec.environment == entry.name else {},
        in_batches=observes,
        observes=observes,
        steps=training_record(folder)[0],
    )
