"""What a solver is, and how one is called."""

import inspect
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from typing import Annotated, Any, get_origin

from femto_gym.errors import InputError, call_own, name_of
from femto_gym.objectives import ObjectiveLike, as_objective
from femto_gym.problem.assignments import checked_assignment
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.settings import checked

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


def check_options(method: str, options: dict[str, Any], functions: Iterable[Any]) -> None:
    """Refuse an option that none of the functions has, or one outside its `Annotated` range."""
    ranges = {
        name: inspect.signature(function).parameters[name].annotation
        for function in functions
        for name in option_names(function)
        if name not in ("objective", "seed")
    }
    for name, value in options.items():
        if name not in ranges:
            listed = f"its options are: {', '.join(ranges)}" if ranges else "it has none"
            raise InputError(f"method {method!r} has no option {name!r}; {listed}")
        if get_origin(ranges[name]) is Annotated:
            checked(name, ranges[name], value)


def check_answer(
    method: str, instance: Instance, assignment: Assignment, objective: ObjectiveLike
) -> None:
    """Refuse a method's assignment that breaks a quota, or that strands a user under one."""
    if instance.quota is None:
        return
    if assignment.min() < 0 and not as_objective(objective).admission:
        raise InputError(
            f"the method {method} left no station with room for "
            f"{instance.describe_user(int(assignment.argmin()))}, although the quota can hold "
            "all users; use search or optimal, which look ahead"
        )
    try:
        checked_assignment(instance, assignment, admission=True)
    except InputError as error:
        raise InputError(f"the method {method} cannot obey the quota: {error}") from None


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
