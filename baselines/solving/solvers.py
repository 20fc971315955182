"""What a solver is, and how one is called."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from typing import Any

from femto_gym.errors import InputError, call_own, name_of
from femto_gym.objectives import as_objective
from femto_gym.problem.assignments import checked_assignment
from femto_gym.problem.instance import Assignment, Instance

# An assignment within this relative distance of a valid lower bound counts as proven optimal.
PROOF_TOLERANCE = 1e-6

# A solver is given these if it has parameters of their names.
SHARED_OPTIONS = ("objective", "seed", "time_limit")


@dataclass(frozen=True, eq=False)
class Bounded:
    """An assignment, and a valid lower bound on the objective."""

    assignment: Assignment
    lower_bound: float = -math.inf


# It takes an instance and keyword options.
Solver = Callable[..., Any]


@dataclass(frozen=True, eq=False)
class OwnSolver:
    """A user's solver with its options. Its errors and wrong answers are blamed on it by name."""

    function: Solver
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def __name__(self) -> str:
        return name_of(self.function)

    def __call__(self, instance: Instance, **options: Any) -> Assignment:
        what, taken = f"the solver {self.__name__}", option_names(self.function)
        given = {key: value for key, value in options.items() if key in taken} | self.options
        given |= {key: value for key, value in options.items() if key not in SHARED_OPTIONS}
        admission = as_objective(options.get("objective", "latency")).admission
        answer = call_own(what, self.function, instance, **given)
        try:
            return checked_assignment(instance, getattr(answer, "assignment", answer), admission)
        except InputError as error:
            raise InputError(f"{what} gave a wrong answer: {error}") from None


def solver(function: Solver, **options: Any) -> OwnSolver:
    """Mark a function from an instance to an assignment as a solver, for `compare`.

    It gets `options`, and `objective`, `seed` and `time_limit` if it has parameters of those names.
    """
    if not callable(function):
        raise InputError(f"a solver must be a function of an instance, not {function!r}")
    if isinstance(function, OwnSolver):
        return OwnSolver(function.function, function.options | options)
    return OwnSolver(function, options)


def call(function: str | Solver, instance: Instance, **shared: Any) -> Bounded:
    """Call a solver, or the one at `module:name`, with those keywords that it takes."""
    function = load(function) if isinstance(function, str) else function
    answer = with_options(function, shared)(instance)
    return answer if isinstance(answer, Bounded) else Bounded(answer)


def with_options(function: Solver, options: dict[str, Any]) -> Solver:
    """A function with those of the options filled in that it has parameters for."""
    taken = option_names(function)
    return partial(function, **{name: options[name] for name in options if name in taken})


def option_names(function: Solver) -> list[str]:
    """The named parameters after the first."""
    if isinstance(function, OwnSolver):
        return option_names(function.function)
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):  # compiled, with no signature
        return []
    return [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]


def load(path: str) -> Any:
    """The object at `module:name`. Tables name modules so, and nobody waits for an unused one."""
    module, _, name = path.partition(":")
    return getattr(import_module(module), name)
