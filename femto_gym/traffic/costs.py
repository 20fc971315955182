"""The objectives of live traffic besides latency: the mean of a cost for each file."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError, call_own, check_name, name_of
from femto_gym.objectives import OBJECTIVES, Objective, table_name
from femto_gym.objectives.utility import Users
from femto_gym.problem.limits import UserData


@dataclass(frozen=True)
class FileCost(Objective):
    """A function of the files' latencies in seconds and of their bits, which gives a cost for each.

    It also gets a dict of the files' `user_data`, if its third parameter has no default or is
    called `user`.
    """

    function: Callable[..., Any]
    name: str

    @property
    def logarithmic(self) -> bool:
        """Whether a difference of two values is the logarithm of a ratio."""
        return self.function is _log_time_per_bit

    @cached_property
    def _takes_user(self) -> bool:
        try:
            third = list(inspect.signature(self.function).parameters.values())[2]
        except (ValueError, IndexError):  # A compiled function may have no signature.
            return False
        positional = third.kind in (third.POSITIONAL_ONLY, third.POSITIONAL_OR_KEYWORD)
        return positional and (third.default is third.empty or third.name == "user")

    def value(self, instance: Any, assignment: Any) -> float:
        raise InputError(f"{self.name} is a cost of files in live traffic, and not of an instance")

    def costs(self, latency: Floats, bits: Floats, user_data: UserData | None = None) -> Floats:
        """Each file's cost, checked, with errors that name the objective."""
        what, user = f"the objective {self.name}(latency, bits)", []
        if self._takes_user:
            what, user = f"the objective {self.name}(latency, bits, user)", [Users(user_data or {})]
        answer = np.asarray(call_own(what, self.function, latency.copy(), bits.copy(), *user))
        if answer.shape != latency.shape or answer.dtype.kind not in "fiub":
            found = f"shape {answer.shape}" if answer.dtype.kind in "fiub" else f"{answer.dtype}"
            raise InputError(
                f"{what} must give a number for each of {len(bits)} files, not {found}"
            )
        if not (finite := np.isfinite(answer)).all():
            place = finite.argmin()
            file = f"a file of {bits[place]:g} bits that took {latency[place]:g} s"
            raise InputError(f"{what} gave {answer[place]} for {file}; a cost must be finite")
        return answer.astype(float)


def _log_time_per_bit(latency: Floats, bits: Floats) -> Any:
    return np.log(np.maximum(latency, 1e-15) / bits)  # A transfer may be too short for the clock.


_NAMED = {"latency": None, "proportional-fair": FileCost(_log_time_per_bit, "proportional-fair")}


def as_file_cost(objective: Any) -> FileCost | None:
    """That of a name or a function. None stands for the latency, which the queues add up."""
    if isinstance(objective, FileCost):
        return objective
    listed = OBJECTIVES.get(objective) if isinstance(objective, str) else objective
    if isinstance(listed, Objective) and listed.is_utility:
        raise InputError(
            f"the objective {listed.name} is a Utility of rates, and does not apply to files in "
            "queues; give a cost per file instead, as objective=cost(latency, bits, user)"
        )
    if callable(objective) and not isinstance(objective, type):
        return FileCost(objective, name_of(objective))
    name = objective if isinstance(objective, str) else table_name(objective) or objective
    check_name("objective of live traffic", name, _NAMED)
    return _NAMED[name]
