"""Rules that keep every cell awake."""

import numpy as np

from baselines.rules.control.counters import Rule, by_name, nearest_choice
from femto_gym.arrays import Floats32, Ints
from femto_gym.errors import check_number
from femto_gym.traffic import Control
from femto_gym.traffic.control import MOST_OFFSET_DB

_MOST_DB = 1000.0


def always_on(control: Control, *, bias_db: float) -> Rule:
    """Range expansion: small cells count `bias_db` more than macros, on the nearest levels."""
    check_number("bias_db", bias_db, low=-_MOST_DB, high=_MOST_DB)
    raised_db = np.maximum([-bias_db, bias_db], 0)
    macro, small = nearest_choice(control, control.offsets_db[0] + raised_db)
    return lambda blocks: np.where(by_name(blocks).small_cell, small, macro)


def load_balancing(
    control: Control,
    *,
    bias_db: float,
    macro_db: float,
    gain_db: float,
    queue_db: float,
    smoothing: float,
    inertia: float,
) -> Rule:
    """A cell that is busier than its neighbours lowers its offset, and an idler one raises it.

    Args:
        bias_db, macro_db: At equal loads, macros stand `macro_db` over the lowest level, and small
            cells `bias_db` over them.
        gain_db: The offset for a difference of 1 in utilisation.
        queue_db: The offset that a long queue takes off, since utilisation stops at 1.
        smoothing: From 0, for the last period's utilisations, to 1, for the usual ones.
        inertia: The share of the last offset that is kept. At 1, the corrections add up.
    """
    decibels = {"bias_db": bias_db, "macro_db": macro_db, "gain_db": gain_db, "queue_db": queue_db}
    for name, value in decibels.items():
        check_number(name, value, low=-_MOST_DB, high=_MOST_DB)
    check_number("smoothing", smoothing, low=0, high=1)
    check_number("inertia", inertia, low=0, high=1)

    def rule(blocks: Floats32) -> Ints:
        seen = by_name(blocks)
        rest = control.offsets_db[0] + macro_db + bias_db * seen.small_cell
        last = np.where(seen.started > seen.asleep, MOST_OFFSET_DB * seen.offset, rest)
        lighter = (1 - smoothing) * (seen.neighbour_utilisation - seen.utilisation)
        lighter += smoothing * (seen.neighbour_usual_utilisation - seen.usual_utilisation)
        offset_db = rest + inertia * (last - rest) + gain_db * lighter - queue_db * seen.queue
        return nearest_choice(control, offset_db)

    return rule
