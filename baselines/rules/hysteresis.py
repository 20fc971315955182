"""The usual handover rule: 3GPP's event A3, with a margin and a time to trigger."""

from typing import Any

import numpy as np

from baselines.playing.episodes import BatchPolicy
from baselines.rules.range_expansion import biased_power, range_expansion
from femto_gym.envs.mobile import MobileAssociationEnv
from femto_gym.errors import check_count, check_number
from femto_gym.problem.instance import Assignment, Instance

# Tuned on the default moving network by benchmarks/tune_hysteresis.py.
_MARGIN_DB, _TIME_TO_TRIGGER, _BIAS_DB = 1.0, 1, 3.0


def hysteresis(
    instance: Instance,
    *,
    margin_db: float = _MARGIN_DB,
    time_to_trigger: int = _TIME_TO_TRIGGER,
    bias_db: float = _BIAS_DB,
) -> Assignment:
    """Stay until another station has been `margin_db` stronger for `time_to_trigger` frames.

    The present frame counts as one, and small cells count as `bias_db` stronger. A user without a
    station, as everyone is in a single instance, takes the strongest.
    """
    _check(margin_db, time_to_trigger)
    return range_expansion(instance, bias_db=bias_db)


def hysteresis_policy(
    wrapped: Any,
    *,
    margin_db: float = _MARGIN_DB,
    time_to_trigger: int = _TIME_TO_TRIGGER,
    bias_db: float = _BIAS_DB,
) -> BatchPolicy:
    """`hysteresis` with the measurements of a single environment's last frames."""
    _check(margin_db, time_to_trigger)
    env: MobileAssociationEnv = wrapped.unwrapped
    is_macro = wrapped.unwrapped.scenario.is_macro

    def station() -> int:
        if (user := env.current_user) is None:
            return 0
        recent = env.recent_power_dbm(time_to_trigger)[:, :, user]
        power = biased_power(recent.T, is_macro, bias_db)
        candidates, serving = env.action_masks(), int(env.serving[user])
        if serving >= 0 and candidates[serving]:
            candidates &= (power > power[serving] + margin_db).all(axis=1)
            if len(recent) < time_to_trigger or not candidates.any():
                return serving
        return int(np.where(candidates, power[:, -1], -np.inf).argmax())

    return lambda *_: [station()]


def _check(margin_db: float, time_to_trigger: int) -> None:
    check_number("margin_db", margin_db, low=0)
    check_count("time_to_trigger", time_to_trigger)
