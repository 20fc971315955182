"""The state of the users and the cells of some episodes, as arrays that the kernels change."""

from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Floats, Floats32, Ints, record_type
from femto_gym.compiled.jit import inlined_as_source
from femto_gym.handover.settings import TICK, TICKS, Handover, ticks_of

NONE = -1  # no cell
NEVER = 2**31 - 1  # no tick
HISTORY = 20  # measurements that are kept

# A barred user is there and wants data, but no permitted cell has room for it.
ABSENT, CONNECTED, PREPARING, EXECUTING, RECOVERING, BARRED = range(6)

USER = record_type(
    state="i8",
    until="i8",  # the tick at which that state ends
    cell="i8",  # NONE while it is absent or barred
    target="i8",
    last_cell="i8",
    logged="i8",  # the cell that a log says serves it now, or NONE
    joined="i8",  # the tick at which it came to its cell
    t310_end="i8",
    due="i8",  # when its first A3 timer runs out
    samples="i8",  # of the SINR, since it came to its cell
    short_sum="f8",  # of the last 10 of those
    long_sum="f8",  # and of the last 20
    execution_sum="f8",
    unserved="f8",  # in ticks of the last period, as are the next two
    harm="f8",  # what the others of its cell would have gained without it
    charge="f8",
    variation="f8",  # a running mean of how much its cell's measurement moves, in dB
    all_ticks="i8",  # in which it was there
    all_unserved="f8",
    all_interrupted="i8",
    demand_bps="f8",
    worth="f8",  # under a utility, that of its demand less that of no service
    all_utility="f8",  # times ticks, as is the next
    all_charged="f8",
)
CELL = record_type(
    offset_db="f8",
    trigger_ticks="i8",
    bias_db="f8",
    load="f8",  # the share of its band in use, in the last period
    demand="f8",  # the share that its users wanted
    users="f8",
    handovers="f8",  # running counts of those that left it
    ping_pongs="f8",
    failures="f8",
    quota="f8",
    room="f8",  # places that are open. One that a user leaves opens at the next period's start.
)


class Procedure(NamedTuple):
    """`Handover` in ticks and linear units."""

    weight: float  # of a new measurement
    q_out: float
    q_in: float
    t310: int
    preparation: int
    execution: int
    recovery: int
    ping_pong: int
    handover_cost: float
    failure_cost: float


def procedure_of(handover: Handover) -> Procedure:
    """The numbers that the kernels take."""
    return Procedure(
        2 ** (-handover.filter_k / 4),
        10 ** (handover.q_out_db / 10),
        10 ** (handover.q_in_db / 10),
        ticks_of(handover.t310),
        ticks_of(handover.preparation_time),
        ticks_of(handover.execution_time),
        ticks_of(handover.recovery_time),
        ticks_of(handover.ping_pong_time),
        handover.handover_cost / TICK,
        handover.failure_cost / TICK,
    )


class Network(NamedTuple):
    """B episodes of U users and C cells."""

    users: Any  # (B, U) of USER
    cells: Any  # (B, C) of CELL
    filtered: Floats32  # (B, U, C), in dBm
    history: Floats32  # (B, HISTORY, U, C): measurement k is at k % HISTORY
    timers: Any  # (B, U, C): the tick at which each A3 timer began, or NEVER
    window: Floats  # (B, U, TICKS): the last SINRs
    load: Floats32  # (B, C): that of `cells`, in a form that loops read quickly
    server: Ints  # (B, TICKS, U): who served each user in the last period, or NONE
    data_sinr: Floats  # (B, TICKS, U)


def new_network(count: int, cells: int, users: int) -> Network:
    """Arrays for `count` episodes."""
    return Network(
        np.zeros((count, users), USER),
        np.zeros((count, cells), CELL),
        np.zeros((count, users, cells), np.float32),
        np.zeros((count, HISTORY, users, cells), np.float32),
        np.full((count, users, cells), NEVER, np.int32),
        np.zeros((count, users, TICKS)),
        np.zeros((count, cells), np.float32),
        np.zeros((count, TICKS, users), np.int64),
        np.zeros((count, TICKS, users)),
    )


@inlined_as_source
def episode(batch: Network, row: int) -> Network:
    """One row of each array."""
    return Network(
        batch.users[row],
        batch.cells[row],
        batch.filtered[row],
        batch.history[row],
        batch.timers[row],
        batch.window[row],
        batch.load[row],
        batch.server[row],
        batch.data_sinr[row],
    )
