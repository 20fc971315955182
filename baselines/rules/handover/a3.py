"""A3, with or without regard to load; its extremes, the strongest cell and staying; and a log."""

from typing import Annotated, Any

import numpy as np

from baselines.playing.episodes import BatchPolicy
from femto_gym.envs.handover.sensors import HandoverSensors
from femto_gym.errors import InputError, check_count
from femto_gym.handover import A3, STANDARD_SETS, Handover
from femto_gym.handover.settings import MOST_FILTER_K, PERIOD
from femto_gym.handover.state import HISTORY
from femto_gym.settings import Interval

_FULL = 2.0  # A cell whose users need more of its band counts as no fuller.

Wait = Annotated[float, Interval(ge=0, le=(HISTORY - 1) * PERIOD)]  # in seconds
FilterK = Annotated[int, Interval(ge=0, le=MOST_FILTER_K)]


def a3(
    env: Any,
    *,
    offset_db: float,
    time_to_trigger: Wait,
    filter_k: FilterK,
    small_cell_db: float,
    set: int | None = None,
) -> BatchPolicy:
    """Start towards the best neighbour that has been `offset_db` over the user's cell long enough.

    Args:
        set: One of the five settings of TR 36.839, in place of the other options.
    """
    rule = A3(offset_db, time_to_trigger, small_cell_db)
    if set is not None:
        check_count("set", set, most=len(STANDARD_SETS))
        rule, filter_k = STANDARD_SETS[set]
    return _policy(env, rule, filter_k)


def a3_load(
    env: Any,
    *,
    offset_db: float,
    time_to_trigger: Wait,
    filter_k: FilterK,
    small_cell_db: float,
    load_db: Annotated[float, Interval(ge=0, le=100)],
    free_share: Annotated[float, Interval(ge=0, le=_FULL)],
) -> BatchPolicy:
    """`a3`, in which a busy cell's measurements count for less.

    Args:
        load_db, free_share: A cell loses `load_db` for each whole band that its users need beyond
            `free_share` of one.
    """
    rule = A3(offset_db, time_to_trigger, small_cell_db)
    return _policy(env, rule, filter_k, load_db, free_share)


def strongest(env: Any) -> BatchPolicy:
    """Start towards any neighbour that the environment's filter has over the user's cell."""
    return _policy(env, A3(0.0, 0.0), env.handover.filter_k)


def stay(env: Any) -> BatchPolicy:
    """Never hand over. A user changes its cell only when it recovers from a failure."""
    if env.action != "target":
        return _policy(env, A3(100.0, 2.0), 0)
    return lambda _, masks: np.zeros((len(masks), *env.actions.shape), np.int64)


def recorded(env: Any) -> BatchPolicy:
    """Go to the cell that the log itself says served."""
    if env.action != "target":
        raise InputError("the method recorded chooses cells, so it needs action='target'")

    def choose(_: Any, masks: Any) -> Any:
        is_logged = env.sensors.choices == env.sensors.logged[..., None]
        return (is_logged & masks.reshape(is_logged.shape)).argmax(axis=-1)

    return choose


def _policy(
    env: Any, rule: A3, filter_k: int, load_db: float = 0.0, free_share: float = 0.0
) -> BatchPolicy:
    sensors: HandoverSensors = env.sensors

    def bias_db() -> Any:
        busy = sensors.need.clip(free_share, _FULL) - free_share
        return rule.small_cell_db * ~sensors.is_macro - load_db * busy

    if env.action != "target":
        return lambda *_: _nearest(env.handover, rule.offset_db + bias_db(), rule.time_to_trigger)
    # A start can come only at a measurement, so it comes at the last one that A3 would wait for.
    depth = int(rule.time_to_trigger / PERIOD + 1e-9) + 1

    def choose(_: Any, masks: Any) -> Any:
        levels = sensors.filtered_dbm(filter_k, depth) + sensors.of_choices(bias_db())
        due = (levels > levels[..., :1] + rule.offset_db).all(axis=0)
        due &= masks.reshape(due.shape)
        due[..., 0] = False
        due &= (sensors.periods_on_cell >= depth)[..., None]
        return np.where(due, levels[-1], -np.inf).argmax(axis=-1)

    return choose


def _nearest(handover: Handover, offset_db: Any, time_to_trigger: float) -> Any:
    """Each cell's choice whose offset and time are nearest to these."""
    offsets, times = np.array(handover.offsets_db), np.array(handover.times_to_trigger)
    offset = abs(offsets - offset_db[..., None]).argmin(axis=-1)
    return offset * len(times) + abs(times - time_to_trigger).argmin()
