"""What an episode of handovers achieved."""

from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.handover import events
from femto_gym.handover.settings import TICK, Handover
from femto_gym.objectives import Utility


class Figures(NamedTuple):
    """The last `info`. Its rates are those of TR 36.839."""

    cost: float  # the unserved time and the charges, over the time that users were present
    unserved: float  # the share of the demand
    mean_throughput: float  # over the users, in bit/s
    p5_throughput: float
    handovers: float  # that succeeded, with the ping-pongs
    ping_pongs: float
    handover_failures: float
    link_failures: float
    failures: float  # of both kinds
    handover_rate: float  # per user and second
    ping_pong_rate: float  # over the handovers
    handover_failure_rate: float  # over the handovers and their failures
    link_failure_rate: float  # per user and second
    failure_rate: float  # of both kinds, per user and second
    interruption_time: float  # seconds per user without a cell


def figure_names(utility: Utility | None) -> tuple[str, ...]:
    """The keys of the last `info`."""
    return Figures._fields if utility is None else (*Figures._fields, "mean_utility", "value")


def utility_figures(users: Any) -> dict[str, float]:
    """The mean utility of an ended episode. Its `cost` and `value` are the charges less that."""
    ticks = max(users["all_ticks"].sum(), 1)
    utility = users["all_utility"].sum() / ticks
    cost = users["all_charged"].sum() / ticks - utility
    return {"cost": cost, "mean_utility": utility, "value": cost}


def throughputs(users: Any) -> Floats:
    """The mean of each user that was there, in bit/s."""
    there = users[users["all_ticks"] > 0]
    each: Floats = there["demand_bps"] * (1 - there["all_unserved"] / there["all_ticks"])
    return each.clip(0)


def figures_of(users: Any, log: Ints, handover: Handover) -> Figures:
    """From the users' records and the events of an ended episode."""
    counts = np.bincount(log[:, 2], minlength=len(events.KINDS))
    done = counts[events.HANDOVER] + counts[events.PING_PONG]
    failed, lost = counts[events.HANDOVER_FAILURE], counts[events.LINK_FAILURE]
    ticks, each = max(users["all_ticks"].sum(), 1), throughputs(users)
    each = each if each.size else np.zeros(1)
    unserved = users["all_unserved"].sum() / ticks
    charges = handover.handover_cost * done + handover.failure_cost * (failed + lost)
    return Figures(
        cost=unserved + charges / (ticks * TICK),
        unserved=unserved,
        mean_throughput=each.mean(),
        p5_throughput=float(np.percentile(each, 5)),
        handovers=done,
        ping_pongs=counts[events.PING_PONG],
        handover_failures=failed,
        link_failures=lost,
        failures=failed + lost,
        handover_rate=done / (ticks * TICK),
        ping_pong_rate=counts[events.PING_PONG] / max(done, 1),
        handover_failure_rate=failed / max(done + failed, 1),
        link_failure_rate=lost / (ticks * TICK),
        failure_rate=(failed + lost) / (ticks * TICK),
        interruption_time=users["all_interrupted"].sum() * TICK / len(each),
    )
