"""Another future for signals that were recorded or given."""

import numpy as np

from femto_gym.envs.future import continued
from femto_gym.handover.settings import PERIOD
from femto_gym.handover.signals import STRONGEST_DBM, Signals

_USUAL_STEP_DB, _MOST_STEP_DB = 1.0, 10.0  # from one period to the next


def known_entries(signals: Signals, period: int) -> int:
    """How many entries lie no later than that period's start."""
    return min(int(period * PERIOD / signals.tick + 1e-6) + 1, len(signals.rsrp_dbm))


def redrawn(signals: Signals, period: int, rng: np.random.Generator) -> Signals:
    """The same up to a period's start, and then a random walk from the last known values."""
    known, seed = known_entries(signals, period), int(rng.integers(2**63))
    now, later = signals.rsrp_dbm[known - 1], np.full(len(signals.rsrp_dbm) - known, known - 1)
    steps = rng.standard_normal((len(later), *now.shape)) * _step_db(signals, known)
    rsrp = np.minimum(now + steps.cumsum(axis=0), STRONGEST_DBM)
    return continued(signals, known, signals, later, rsrp_dbm=rsrp).during(slice(None), seed=seed)


def _step_db(signals: Signals, known: int) -> float:
    """The deviation of a step from entry to entry, by how the signals have moved so far."""
    apart = max(round(PERIOD / signals.tick), 1)
    with np.errstate(invalid="ignore"):
        moves = np.diff(signals.rsrp_dbm[:known:apart], axis=0)
    moves = moves[np.isfinite(moves)]
    usual = min(float(moves.std()), _MOST_STEP_DB) if moves.size > 1 else _USUAL_STEP_DB
    return float(usual / np.sqrt(apart))
