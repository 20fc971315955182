"""The objectives of live traffic besides latency: the mean of a cost for each file."""

from collections.abc import Callable
from typing import Any

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError, call_own, check_name, name_of
from femto_gym.objectives import Objective, table_name


class FileCost(Objective):
    """A function of the files' latencies in seconds and of their bits, which gives a cost for each.

    Attributes:
        logarithmic: Whether a difference of two values is the logarithm of a ratio.
    """

    def __init__(self, function: Callable[[Floats, Floats], Any], name: str) -> None:
        self.function, self.name = function, name
        self.logarithmic = function is _log_time_per_bit

    def value(self, instance: Any, assignment: Any) -> float:
        raise InputError(f"{self.name} is a cost of files in live traffic, and not of an instance")

    def costs(self, latency: Floats, bits: Floats) -> Floats:
        """Checked, with errors that name the objective."""
        what = f"the objective {self.name}(latency, bits)"
        answer = np.asarray(call_own(what, self.function, latency.copy(), bits.copy()))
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
    if callable(objective) and not isinstance(objective, type):
        return FileCost(objective, name_of(objective))
    name = objective if isinstance(objective, str) else table_name(objective) or objective
    check_name("objective of live traffic", name, _NAMED)
    return _NAMED[name]
