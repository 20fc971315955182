"""The industry's usual rules: cell range expansion, and 3GPP's event A3 on top of it."""

from typing import Any

import numpy as np

from baselines.playing.episodes import BatchPolicy
from baselines.rules.options import Decibels, NotNegative
from baselines.solving.in_order import cheapest_with_room
from femto_gym.arrays import Bools, Floats
from femto_gym.errors import InputError
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.settings import Count


def range_expansion(instance: Instance, *, bias_db: Decibels = 3.0) -> Assignment:
    """Send every user to its strongest station with room. Small cells count `bias_db` more."""
    if instance.rx_power_dbm is None:
        raise InputError(
            "this method goes by received power, but the instance has only service times; "
            "use a scenario, --rx-power or --stations"
        )
    power = _biased_power(instance.rx_power_dbm, instance.is_macro, bias_db)
    return cheapest_with_room(np.where(instance.permitted, -power, np.inf), instance.quota)


def hysteresis_policy(
    env: Any, *, margin_db: NotNegative = 1.0, time_to_trigger: Count = 1, bias_db: Decibels = 3.0
) -> BatchPolicy:
    """Stay until another station has been `margin_db` stronger for `time_to_trigger` frames.

    The present frame counts as one, and small cells count as `bias_db` stronger. A user without a
    station takes the strongest. The defaults come from `benchmarks/tune_hysteresis.py`.
    """
    core, is_macro = env.unwrapped, env.unwrapped.scenario.is_macro

    def station() -> int:
        if (user := core.current_user) is None:
            return 0
        recent = core.recent_power_dbm(time_to_trigger)[:, :, user]
        power = _biased_power(recent.T, is_macro, bias_db)
        candidates, serving = core.action_masks(), int(core.serving[user])
        if serving >= 0 and candidates[serving]:
            candidates &= (power > power[serving] + margin_db).all(axis=1)
            if len(recent) < time_to_trigger or not candidates.any():
                return serving
        return int(np.where(candidates, power[:, -1], -np.inf).argmax())

    return lambda *_: [station()]


def _biased_power(power_dbm: Floats, is_macro: Bools, bias_db: float) -> Floats:
    """Add the bias to the small cells' rows. An unheard station gets a very low, finite power."""
    biased: Floats = np.maximum(power_dbm, -1e9) + np.where(is_macro, 0, bias_db)[:, None]
    return biased
