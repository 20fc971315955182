"""The figures that give a misread network away."""

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.files.notes import log
from femto_gym.problem.instance import Instance, band_numbers
from femto_gym.radio import Radio

CHOICE_FACTOR = 30  # A link slower than this many times a user's best is no real choice.

_USUAL_MEDIAN_DB = (-10.0, 70.0)
_LEAST_FIFTH_PERCENTILE_DB = -30.0
_FEW_WITH_A_CHOICE = 0.02


def best_sinr_db(instance: Instance, radio: Radio | None) -> Floats | None:
    """(users,): the SINR in dB at the best station that may serve each.

    It is None without the powers and their radio.
    """
    if instance.rx_power_dbm is None or radio is None:
        return None
    sinr = radio.sinr(instance.rx_power_dbm, instance.carrier) * instance.permitted
    best: Floats = 10 * np.log10(np.maximum(sinr.max(axis=0), 1e-300))
    return best


def has_choice(instance: Instance) -> Bools:
    """(users,): who has a second link within `CHOICE_FACTOR` times its best."""
    choice: Bools = (instance.service_time <= CHOICE_FACTOR * instance.best_time).sum(axis=0) > 1
    return choice


def has_interferer(instance: Instance) -> Bools | None:
    """(users,): who hears two stations of one band. It needs powers."""
    if instance.rx_power_dbm is None:
        return None
    heard = instance.rx_power_dbm > -np.inf
    bands = band_numbers(instance.carrier, instance.n_stations)
    order = bands.argsort(kind="stable")
    starts = np.flatnonzero(np.diff(bands[order], prepend=-1))
    return np.asarray(np.add.reduceat(heard[order], starts, dtype=np.int32).max(axis=0) > 1)


def point_out_doubts(source: str, instance: Instance, radio: Radio | None) -> None:
    """Warn, in one line, of figures that no working network has."""
    doubts = []
    if (instance.permitted.sum(axis=0) == 1).all():
        doubts.append("nobody has a choice of station: are neighbours missing (--user-column)?")
    elif (share := has_choice(instance).mean()) < _FEW_WITH_A_CHOICE and instance.n_users >= 50:
        doubts.append(f"only {share:.1%} of the users have a real choice of station")
    if (sinr_db := best_sinr_db(instance, radio)) is not None:
        low, median = np.percentile(sinr_db, (5, 50))
        if not _USUAL_MEDIAN_DB[0] <= median <= _USUAL_MEDIAN_DB[1]:
            causes = "implausible, so check the units, positions, tiers, carriers and bandwidth"
            doubts.append(f"the median user's best SINR is {median:.0f} dB: {causes}")
        elif low < _LEAST_FIFTH_PERCENTILE_DB:
            doubts.append(f"one user in 20 has a best SINR under {low:.0f} dB: see --min-sinr")
    if doubts:
        log.warning(f"{source}: {'; '.join(doubts)} (see femto-gym inspect)")
