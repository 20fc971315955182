"""Rules that put small cells to sleep between two thresholds, or by the clock."""

from typing import Any

import numpy as np

from baselines.rules.control.counters import Rule, by_name
from baselines.rules.control.offsets import always_on, load_balancing
from femto_gym.arrays import Floats32, Ints
from femto_gym.envs.control.features import HALF_FILES
from femto_gym.errors import check_number
from femto_gym.traffic import Control
from femto_gym.traffic.control import ASLEEP

_INSTANT = 1e-4  # hours: more than the rounding of the time in an observation


def threshold_sleep(
    control: Control, *, bias_db: float, few_files: float, light_load: float, hysteresis: float
) -> Rule:
    """A small cell sleeps while it expects few files and its neighbours have room for them.

    Args:
        bias_db: Of the cells that are awake, as in `always_on`.
        few_files: A second: its usual share of the files that the network now gets.
        light_load: Its neighbours' utilisation, halfway between the last and the usual one.
        hysteresis: It falls asleep under both thresholds, and wakes over this many times either,
            or once a file was uncovered.
    """
    return _sleeping(always_on(control, bias_db=bias_db), few_files, light_load, hysteresis)


def balanced_sleep(
    control: Control,
    *,
    bias_db: float,
    macro_db: float,
    gain_db: float,
    queue_db: float,
    smoothing: float,
    inertia: float,
    few_files: float,
    light_load: float,
    hysteresis: float,
) -> Rule:
    """`threshold_sleep`, with the offsets of `load_balancing`."""
    decibels = {"bias_db": bias_db, "macro_db": macro_db, "gain_db": gain_db, "queue_db": queue_db}
    offsets = load_balancing(control, **decibels, smoothing=smoothing, inertia=inertia)
    return _sleeping(offsets, few_files, light_load, hysteresis)


def clock_sleep(
    control: Control,
    *,
    bias_db: float,
    macro_db: float,
    gain_db: float,
    queue_db: float,
    smoothing: float,
    inertia: float,
    sleep_hour: float,
    wake_hour: float,
) -> Rule:
    """`load_balancing`, with all small cells asleep from `sleep_hour` until `wake_hour`.

    That may pass midnight. With equal hours no cell sleeps.
    """
    check_number("sleep_hour", sleep_hour, low=0, high=24)
    check_number("wake_hour", wake_hour, low=0, high=24)
    decibels = {"bias_db": bias_db, "macro_db": macro_db, "gain_db": gain_db, "queue_db": queue_db}
    offsets = load_balancing(control, **decibels, smoothing=smoothing, inertia=inertia)

    def rule(blocks: Floats32) -> Ints:
        seen = by_name(blocks)
        since = (24 * seen.time + _INSTANT - sleep_hour) % 24
        night = since < (wake_hour - sleep_hour) % 24
        return np.where(night & (seen.small_cell > 0), ASLEEP, offsets(blocks))

    return rule


def _sleeping(offsets: Rule, few_files: float, light_load: float, hysteresis: float) -> Rule:
    check_number("few_files", few_files, low=0)
    check_number("light_load", light_load, low=0)
    check_number("hysteresis", hysteresis, low=1)

    def rule(blocks: Floats32) -> Ints:
        seen = by_name(blocks)
        files = HALF_FILES * _odds(seen.network_files) * _odds(seen.usual_share)
        load = (seen.neighbour_utilisation + seen.neighbour_usual_utilisation) / 2
        slack = np.where(seen.asleep, hysteresis, 1.0)
        quiet = (files < slack * few_files) & (load < slack * light_load) & (seen.uncovered == 0)
        return np.where(quiet & (seen.small_cell * seen.started > 0), ASLEEP, offsets(blocks))

    return rule


def _odds(share: Floats32) -> Any:
    """The x of a feature x / (x + 1)."""
    return share / np.maximum(1 - share, 1e-7)
