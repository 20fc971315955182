"""A3, with or without regard to load, and its two extremes: the strongest cell, and staying."""

from typing import Any

import numpy as np

from baselines.playing.episodes import BatchPolicy
from femto_gym.envs.handover.sensors import HandoverSensors
from femto_gym.errors import check_count, check_number
from femto_gym.handover import A3, STANDARD_SETS, Handover
from femto_gym.handover.settings import MOST_FILTER_K, PERIOD
from femto_gym.handover.state import HISTORY

_FULL = 2.0  # A cell whose users need more of its band counts as no fuller.


def a3(
    env: Any,
    *,
    offset_db: float,
    time_to_trigger: float,
    filter_k: int,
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
    time_to_trigger: float,
    filter_k: int,
    small_cell_db: float,
    load_db: float,
    free_share: float,
) -> BatchPolicy:
    """`a3`, in which a busy cell's measurements count for less.

    Args:
        load_db, free_share: A cell loses `load_db` for each whole band that its users need beyond
            `free_share` of one.
    """
    check_number("load_db", load_db, 0, 100)
    check_number("free_share", free_share, 0, _FULL)
    return _policy(
        env, A3(offset_db, time_to_trigger, small_cell_db), filter_k, load_db, free_share
    )


def strongest(env: Any) -> BatchPolicy:
    """Start towards any neighbour that the environment's filter has over the user's cell."""
    return _policy(env, A3(0.0, 0.0), env.handover.filter_k)


def stay(env: Any) -> BatchPolicy:
    """Never hand over. A user changes its cell only when it recovers from a failure."""
    return _policy(env, A3(100.0, 2.0), 0) if env.action != "target" else _nobody(env.actions.shape)


def _nobody(shape: tuple[int, ...]) -> BatchPolicy:
    return lambda _, masks: np.zeros((len(masks), *shape), np.int64)


def _policy(
    env: Any, rule: A3, filter_k: int, load_db: float = 0.0, free_share: float = 0.0
) -> BatchPolicy:
    check_count("filter_k", filter_k, least=0, most=MOST_FILTER_K)
    check_number("time_to_trigger", rule.time_to_trigger, 0, (HISTORY - 1) * PERIOD)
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
        due = (levels > levels[..., :1] + rule.offset_db).all(axis=0) & masks.reshape(
            levels.shape[1:]
        )
        due[..., 0] = False
        due &= (sensors.periods_on_cell >= depth)[..., None]
        return np.where(due, levels[-1], -np.inf).argmax(axis=-1)

    return choose


def _nearest(handover: Handover, offset_db: Any, time_to_trigger: float) -> Any:
    """Each cell's choice whose offset and time are nearest to these."""
    offsets, times = np.array(handover.offsets_db), np.array(handover.times_to_trigger)
    offset = abs(offsets - offset_db[..., None]).argmin(axis=-1)
    return offset * len(times) + abs(times - time_to_trigger).argmin()
