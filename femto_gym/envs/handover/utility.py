"""Rewards and features from a `Utility` of each user's throughput in a period."""

from typing import Any

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.envs.held_data import HeldData, against_mean
from femto_gym.handover.settings import TICKS
from femto_gym.handover.state import ABSENT
from femto_gym.objectives import Utility


def pay_utilities(
    utility: Utility, data: HeldData, users: Any, first: int, ticks: Ints
) -> tuple[Floats, Floats]:
    """(episodes, users): each one's utility less its charges, and the harm that it did to others.

    Both also count for the length of the period, since a recording's last one may be short.

    Args:
        users: The records of the episodes from `first` on. Their totals are brought up to date.
        ticks: (episodes, users): how long each was present in the period just played.
    """
    net, present = np.zeros(ticks.shape), np.nonzero(ticks)
    if not ticks.any():
        return net, net
    demand, lasted = users["demand_bps"][present], ticks[present]
    rate = demand * (1 - users["unserved"][present] / lasted).clip(0)
    user_data = data.of(first + present[0], present[1]) | {"demand_bps": demand}
    gained = utility.utilities(rate, user_data) * lasted
    charged = users["worth"][present] * users["charge"][present]
    users["all_utility"][present] += gained
    users["all_charged"][present] += charged
    net[present] = (gained - charged) / TICKS
    there = ticks > 0
    mean_worth = (users["worth"] * there).sum(axis=1) / np.maximum(there.sum(axis=1), 1)
    return net, there * users["harm"] * mean_worth[:, None] / TICKS


def gains_at_choices(utility: Utility, data: HeldData, users: Any, shares: Any) -> Floats:
    """(episodes, users, choices): a user's utility from its share there, less that of no service.

    A gain as large as the mean worth of full service gives 0.5.
    """
    gains, there = np.zeros(shares.shape), users["state"] != ABSENT
    if not there.any():
        return gains
    demand = users["demand_bps"][there]
    user_data = data.of(*np.nonzero(there)) | {"demand_bps": demand}
    unserved = utility.utilities(np.zeros_like(demand), user_data)
    gains[there] = (utility.utilities(shares[there].T * demand, user_data) - unserved).T
    mean_worth = (users["worth"] * there).sum(axis=1) / np.maximum(there.sum(axis=1), 1)
    return against_mean(gains, mean_worth[:, None, None])
