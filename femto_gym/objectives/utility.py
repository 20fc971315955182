"""Objectives of the users' rates: any sum of a utility, and the least rate."""

import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError, call_own, check_kind, check_name, check_number, name_of
from femto_gym.objectives.base import Objective
from femto_gym.problem.instance import Assignment, Instance, shared_rates
from femto_gym.problem.limits import UserData

_MEGA = 1e6


def _in_megabits(rate: Floats, user: UserData) -> Floats:
    return rate / _MEGA


def _is_satisfied(rate: Floats, user: UserData) -> Any:
    """A rate that equals the demand counts, although it has passed through a service time."""
    return rate >= user["demand_bps"] * (1 - 1e-9)


def _takes_two(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        return False
    return True


_NAMED = {"sum-rate": _in_megabits, "satisfied": _is_satisfied, "max-min": _in_megabits}


@dataclass(frozen=True)
class AlphaFair:
    """r^(1 − α) / (1 − α) of the rate r in Mbit/s, or ln r for α = 1."""

    alpha: float

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, low=0, high=20)

    @property
    def __name__(self) -> str:
        return f"alpha-fair {self.alpha:g}"

    def __call__(self, rate: Floats, user: UserData) -> Any:
        power = 1 - self.alpha
        return (rate / _MEGA) ** power / power if power else np.log(rate / _MEGA)


class Users(dict[str, Any]):
    """What a utility or a cost gets as `user`. A name that it lacks is the user's mistake."""

    def __missing__(self, name: str) -> Any:
        listed = ", ".join(self) or "nothing"
        raise InputError(f"it needs user_data[{name!r}], and the users have {listed}")


@dataclass(frozen=True)
class Utility(Objective):
    """Minus the sum over the users of `function(rate, user)`. Tables show the sum itself.

    A user's rate is that of its link, times the `share` that it has of its station.

    Args:
        function: It works element by element, on arrays that broadcast: the rates in bit/s, and a
            dict of the `user_data`. Or a name: `"sum-rate"` in Mbit/s; `"satisfied"`, the users at
            or over their `demand_bps`; or `"max-min"`, the least rate in Mbit/s, which is no sum.
        share: From an array of stations' numbers of users K to the share of each user. It is 1 / K
            by default. With your own, each user also gets at most a K-th of the backhaul.
        admission: Whether a user may be refused. Its station is then −1, and its rate 0.
    """

    function: Callable[[Floats, UserData], Any] | str
    _: KW_ONLY
    share: Callable[[Any], Any] | None = None
    admission: bool = False

    is_utility = True

    def __post_init__(self) -> None:
        if not callable(self.function):
            check_name("utility", self.function, _NAMED)
        elif isinstance(self.function, np.ufunc) or not _takes_two(self.function):
            raise InputError(
                f"the utility {name_of(self.function)} must take the rates and the users' data, "
                "as in Utility(lambda rate, user: np.log(rate))"
            )
        if self.share is not None and not callable(self.share):
            raise InputError(f"share must be a function of a number of users, not {self.share!r}")
        check_kind("admission", self.admission, bool)
        if self.admission and not self.is_sum:
            raise InputError("admission does not apply to max-min: a refused user's rate is 0")
        if self.admission:
            self._check_finite_at_zero()

    @classmethod
    def alpha_fair(cls, alpha: float, **options: Any) -> Self:
        """Σ r^(1 − α) / (1 − α) over the rates r in Mbit/s. For α = 1 it is Σ ln r."""
        return cls(AlphaFair(alpha), **options)

    @property
    def name(self) -> str:  # type: ignore[override]
        """The function's name, with the options that are set."""
        parts = [self.function if isinstance(self.function, str) else name_of(self.function)]
        if self.share is not None:
            parts.append(f"share {name_of(self.share)}")
        if self.admission:
            parts.append("admission")
        return ", ".join(parts)

    @property
    def is_sum(self) -> bool:
        """Whether the users' utilities add up. For `max-min` the least one counts."""
        return self.function != "max-min"

    @property
    def shown_per_value(self) -> float:
        return -1.0

    @property
    def reward_per_cost(self) -> float:
        return 1.0

    def shown(self, value: float) -> str:
        return f"{0.0 - value:.6g}"

    def utilities(self, rate: Floats, user_data: UserData | None) -> Floats:
        """The utility of each rate. The arrays of `user_data` must broadcast against `rate`."""
        what = f"the utility {self.name}"
        function = _NAMED[self.function] if isinstance(self.function, str) else self.function
        shown = rate.view()
        shown.flags.writeable = False
        with np.errstate(all="ignore"):
            answer = np.asarray(call_own(what, function, shown, Users(user_data or {})))
        if answer.shape != rate.shape or answer.dtype.kind not in "fiub":
            found = f"shape {answer.shape}" if answer.dtype.kind in "fiub" else answer.dtype
            raise InputError(
                f"{what} must give a number for each of {rate.shape} rates, not {found}"
            )
        if not (finite := np.isfinite(answer)).all():
            at = np.unravel_index(finite.argmin(), rate.shape)
            advice = "; so it cannot refuse users (admission)" if rate[at] == 0 else ""
            raise InputError(f"{what} gave {answer[at]} at {rate[at]:g} bit/s{advice}")
        return answer.astype(np.float64, copy=False)

    def check_elementwise(self, rate: Floats, user_data: UserData | None) -> None:
        """Refuse a function whose answer for one user depends on the others, as with a mean.

        Solvers and environments ask about many users and rates at once, so theirs would be wrong.
        """
        usual = self.utilities(rate, user_data)
        is_even = np.arange(rate.shape[-1]) % 2 == 0
        for kept, factor in ((is_even, 0.5), (~is_even, 2.0)):
            data = {name: np.where(kept, x, np.roll(x, 1)) for name, x in (user_data or {}).items()}
            changed = self.utilities(np.where(kept, rate, factor * rate), data)
            if not np.allclose(changed[..., kept], usual[..., kept], rtol=1e-9, atol=0):
                raise InputError(
                    f"the utility {self.name} must work element by element, but its answer for one "
                    "user changes with the others. An objective of all users together is a "
                    "function of an instance and an assignment, which can call instance.rates"
                )

    def table(self, instance: Instance, counts: Any, stations: Any = slice(None)) -> Floats:
        """(counts, stations, users): each user's utility at a station that has so many users.

        A forbidden link has -inf.
        """
        permitted, links = instance.permitted[stations], instance.rate_bps[stations]
        # The function need not be finite at 0, so a forbidden link stands in with a real rate.
        links = np.where(permitted, links, instance.rate_bps.max(axis=0))
        backhaul = instance.backhaul_bps[stations, None]
        rates = shared_rates(links, np.reshape(counts, (-1, 1, 1)), backhaul, self.share)
        self.check_elementwise(rates[0], instance.user_data)
        return np.where(permitted, self.utilities(rates, instance.user_data), -np.inf)

    def of_refusal(self, instance: Instance) -> Floats:
        """(users,): each user's utility if it is refused; -inf without `admission`."""
        if not self.admission:
            return np.full(instance.n_users, -np.inf)
        return self.utilities(np.zeros(instance.n_users), instance.user_data)

    def value(self, instance: Instance, assignment: Assignment) -> float:
        """A user at -1 counts as refused under `admission`, and otherwise as not yet placed."""
        counted = (assignment >= 0) | self.admission
        rates = instance.rates(assignment, self.share)[counted]
        data = {name: each[counted] for name, each in (instance.user_data or {}).items()}
        utilities = self.utilities(rates, data)
        return 0.0 - float(utilities.sum() if self.is_sum else utilities.min())

    def checked_value(self, instance: Instance, assignment: Assignment) -> float:
        return self.value(instance, assignment)

    def _check_finite_at_zero(self) -> None:
        """A function that reads user data shows this only once it has that data."""
        try:
            self.utilities(np.zeros(1), None)
        except InputError as error:
            if error.__cause__ is None:
                raise
