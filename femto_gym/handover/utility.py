"""Which objectives handovers take, and what service is worth to a user under a `Utility`."""

from typing import Any

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError
from femto_gym.objectives import Utility, as_objective, table_name
from femto_gym.problem.limits import UserData


def as_utility(objective: Any) -> Utility | None:
    """The utility that an objective stands for. None stands for the unserved demand."""
    if table_name(objective) == "latency":
        return None
    if not isinstance(utility := as_objective(objective), Utility):
        raise InputError(
            f"the objective {utility.name} does not apply to handovers; give a Utility of the "
            "users' throughputs, such as sum-rate, satisfied or Utility(function)"
        )
    if utility.share is not None:
        raise InputError("share does not apply to handovers, where a cell shares its band by need")
    if utility.admission:
        raise InputError("admission does not apply to handovers, where only a quota refuses users")
    if not utility.is_sum:
        raise InputError("max-min does not apply to handovers, where some user often has no rate")
    return utility


def worth_of_service(utility: Utility, user_data: UserData) -> Floats:
    """(users,): how much more utility each has at its `demand_bps` than without service."""
    utility.check_elementwise(user_data["demand_bps"], user_data)
    served = utility.utilities(user_data["demand_bps"], user_data)
    try:
        unserved = utility.utilities(np.zeros_like(served), user_data)
    except InputError:
        raise InputError(
            f"the utility {utility.name} is not finite at 0 bit/s, so it does not apply to "
            "handovers, where a user can go unserved; shift it, as in np.log1p(rate / 1e6)"
        ) from None
    return np.maximum(served - unserved, 0.0)


def check_objective(objective: Any, user_data: UserData) -> None:
    """Refuse one that handovers cannot honour. It may read data that only later signals bring."""
    if (utility := as_utility(objective)) is not None:
        try:
            worth_of_service(utility, user_data)
        except InputError as error:
            if not isinstance(error.__cause__, InputError):
                raise
