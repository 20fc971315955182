"""From whatever a user gives as `rate` to a `Shannon` or a `RateTable`."""

from typing import Any

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError, call_own, name_of
from femto_gym.radio.rates import RateTable, Shannon

NAMED_RATES: dict[str, Shannon | RateTable] = {
    "shannon": Shannon(),
    "cqi-64": RateTable.cqi(64),
    "cqi-256": RateTable.cqi(256),
}

_FIRST_DB = np.arange(-100.0, 161.0, 2.0)
_PROBES = np.arange(17) / 16  # from one threshold to the next
_TOLERANCE = 5e-4  # at the probes, which leaves room for what lies between them
_MOST_HALVINGS, _MOST_THRESHOLDS = 20, 20_000


def as_rate(rate: Any) -> Shannon | RateTable | None:
    """The law that a name or a function stands for. A function becomes a table, to 0.1%."""
    law: Shannon | RateTable | None = NAMED_RATES[rate] if isinstance(rate, str) else rate
    return law if law is None or type(law) in (Shannon, RateTable) else _tabulated(law)


def _tabulated(function: Any) -> RateTable:
    """Halve each stretch between two thresholds until a straight line fits it."""
    what, sinr_db = f"the rate function {name_of(function)}", _FIRST_DB
    for _ in range(_MOST_HALVINGS):
        sinr = 10 ** ((sinr_db[:-1, None] + np.diff(sinr_db)[:, None] * _PROBES) / 10)
        values = _efficiencies(what, function, sinr.ravel()).reshape(sinr.shape)
        way = (sinr - sinr[:, :1]) / (sinr[:, -1:] - sinr[:, :1])
        line = values[:, :1] + way * (values[:, -1:] - values[:, :1])
        bent = np.flatnonzero((abs(line / values - 1) > _TOLERANCE).any(axis=1))
        if bent.size == 0:
            ends = np.maximum.accumulate(np.append(values[:, 0], values[-1, -1]))
            # Six digits are the same on every processor.
            return RateTable(sinr_db.tolist(), [float(f"{x:.6g}") for x in ends], interpolate=True)
        place = sinr_db[bent[0]]
        sinr_db = np.insert(sinr_db, bent + 1, (sinr_db[bent] + sinr_db[bent + 1]) / 2)
        if len(sinr_db) > _MOST_THRESHOLDS:
            break
    raise InputError(
        f"{what} jumps at an SINR of {place:.2f} dB, and must be continuous; give steps as a "
        "RateTable"
    )


def _efficiencies(what: str, function: Any, sinr: Floats) -> Floats:
    """What a user's function gives for rising SINRs, checked."""
    with np.errstate(all="ignore"):
        values = np.asarray(call_own(what, function, sinr.copy()))
    if values.shape != sinr.shape or values.dtype.kind not in "fiu":
        raise InputError(
            f"{what} must give a number for each SINR of an array of shape {sinr.shape}, but gave "
            f"{values.dtype} of shape {values.shape}"
        )
    if not (good := np.isfinite(values) & (values > 0)).all():
        shown = f"{values[good.argmin()]:g}".replace("nan", "NaN")
        raise InputError(
            f"{what} gives {shown} at an SINR of {10 * np.log10(sinr[good.argmin()]):.2f} dB; it "
            "must be finite and positive. To forbid weak links, set min_sinr_db"
        )
    if (fallen := values < np.maximum.accumulate(values) * (1 - 1e-6)).any():
        place = 10 * np.log10(sinr[fallen.argmax()])
        raise InputError(f"{what} falls at an SINR of {place:.2f} dB, and must never fall")
    return values.astype(float)
