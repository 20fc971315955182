"""The rate law, which gives a link's spectral efficiency in bit/s/Hz from its linear SINR.

Every environment, feature, rule and capacity takes its rates from here. A user states the law as a
`Shannon` or a `RateTable`. Kernels read its `law`, for one link or for eight lanes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from femto_gym.arrays import Floats
from femto_gym.compiled.jit import inlined, kernel
from femto_gym.compiled.lanes import BUCKETS, DROPPED_BITS, at_most, gather, least, log2
from femto_gym.errors import InputError
from femto_gym.settings import REQUIRED, Interval, Len, Positive, Settings, setting

# A share of Shannon's bound is one row. A table has a row for each of its straight pieces, and
# before those one for each bucket: a copy of the piece in which that range of SINRs begins.
RateLaw = Floats
_SHARE, _CAP, _TOP_SINR = range(3)  # The cap holds from that SINR on.
# A link walks from piece to piece. Lanes stay in their bucket's, and take at most its one step.
_STEP_AT, _BASE, _SLOPE, _STEP, _END, _NEXT = range(6)

# The efficiencies of TS 38.214, Tables 5.2.2.1-2 and 5.2.2.1-3, by the highest order of QAM.
_CQI = {
    64: "0.1523 0.2344 0.3770 0.6016 0.8770 1.1758 1.4766 1.9141 2.4063 2.7305 3.3223 3.9023 "
    "4.5234 5.1152 5.5547",
    256: "0.1523 0.3770 0.8770 1.4766 1.9141 2.4063 2.7305 3.3223 3.9023 4.5234 5.1152 5.5547 "
    "6.2266 6.9141 7.4063",
}
_CQI_GAP = -math.log(5 * 0.00005) / 1.5  # to Shannon's bound, at that rate of bit errors


class Rate(Settings):
    """A rate law as a user states it. Called with linear SINRs, it gives their efficiencies."""

    @property
    def law(self) -> RateLaw:
        """The form that kernels read."""
        raise NotImplementedError

    def __call__(self, sinr: ArrayLike) -> Floats:
        efficiencies = np.array(sinr, np.float64, order="C")
        write_efficiencies(self.law, efficiencies)
        return efficiencies


@dataclass(frozen=True)
class Shannon(Rate):
    """The efficiency min(`share` · log₂(1 + SINR), `max_efficiency`)."""

    share: Positive = setting(1.0, "The share of Shannon's bound that a link reaches.")
    max_efficiency: Positive | None = setting(
        None, "The cap on the efficiency. `inf` or None lifts it.", unit="bit/s/Hz"
    )

    def __post_init__(self) -> None:
        self._none_for_infinity("max_efficiency")
        super().__post_init__()

    @cached_property
    def law(self) -> RateLaw:
        cap = self.max_efficiency or math.inf
        top_sinr = 2 ** (cap / self.share) - 1 if cap / self.share < 1000 else math.inf
        return np.array([[self.share, cap, top_sinr]])


@dataclass(frozen=True)
class RateTable(Rate):
    """A link has the efficiency of the highest threshold that its SINR reaches.

    Under the first threshold, the efficiency falls in proportion to the SINR.
    """

    sinr_db: Annotated[Sequence[Annotated[float, Interval(ge=-300, le=300)]], Len(1)] = setting(
        REQUIRED, "The thresholds, which must rise.", unit="dB"
    )
    efficiency: Sequence[Positive] = setting(
        REQUIRED, "The efficiency from each threshold on. It may not fall.", unit="bit/s/Hz"
    )
    interpolate: bool = setting(
        False, "Whether the efficiency runs straight between thresholds, over the linear SINR."
    )

    def __post_init__(self) -> None:
        for name in ("sinr_db", "efficiency"):  # Either may be a column of a DataFrame.
            self._keep(name, np.asarray(getattr(self, name), object))
        super().__post_init__()
        if len(self.sinr_db) != len(self.efficiency):
            raise InputError(
                f"the rate table has {len(self.sinr_db)} values of sinr_db and "
                f"{len(self.efficiency)} of efficiency; it needs as many of each"
            )
        for name, wrong, rule in (
            ("sinr_db", np.diff(self.sinr_db) <= 0, "be sorted, and rise"),
            ("efficiency", np.diff(self.efficiency) < 0, "never fall"),
        ):
            if wrong.any():
                before, after = getattr(self, name)[wrong.argmax() :][:2]
                raise InputError(
                    f"the rate table's {name} must {rule}, but {after:g} follows {before:g}"
                )

    @classmethod
    def cqi(cls, qam: int = 64) -> "RateTable":
        """The CQI table of 3GPP TS 38.214 for 64-QAM or 256-QAM.

        The standard has no thresholds. These lie 7.43 dB over Shannon's bound, as in ns-3.
        """
        if qam not in tuple(_CQI):
            raise InputError(f"qam must be 64 or 256, not {qam!r}")
        efficiencies = [float(each) for each in _CQI[qam].split()]
        thresholds = [round(10 * math.log10(_CQI_GAP * (2**each - 1)), 9) for each in efficiencies]
        return cls(thresholds, efficiencies)

    @cached_property
    def law(self) -> RateLaw:
        # A little lower, so that rounding cannot take an SINR at a threshold under it.
        edges, values = 10 ** (np.array(self.sinr_db) / 10) * (1 - 1e-12), np.array(self.efficiency)
        pieces = np.zeros((len(edges) + 1, _NEXT + 1))
        pieces[:, _STEP_AT], pieces[:, _NEXT] = np.inf, BUCKETS + 1 + np.arange(len(pieces))
        pieces[:, _END] = np.append(edges, np.nan)  # Nothing passes the last piece's end.
        pieces[0, _SLOPE], pieces[1:, _BASE] = values[0] / edges[0], values
        if self.interpolate:
            pieces[1:-1, _SLOPE] = np.diff(values) / np.diff(edges)
            pieces[1:, _BASE] -= pieces[1:, _SLOPE] * edges
        else:
            pieces[:-1, _STEP_AT], pieces[1:-1, _STEP] = edges, np.diff(values)
        bits = np.minimum(np.arange(BUCKETS) << DROPPED_BITS, np.float32(np.inf).view(np.int32))
        starts = bits.astype(np.int32).view(np.float32).astype(float)
        # An SINR a little under a bucket's start may be rounded up to it.
        return np.concatenate([pieces[edges.searchsorted(starts * (1 - 1e-6))], pieces])


def write_efficiencies(law: RateLaw, sinr: Floats) -> None:
    """Replace each SINR of a contiguous array by its efficiency."""
    if len(law) > 1:
        _look_up_all(law, sinr.reshape(-1))
        return
    np.log1p(sinr, out=sinr)
    sinr *= law[0, _SHARE] / math.log(2)
    if law[0, _CAP] < math.inf:
        np.minimum(sinr, law[0, _CAP], out=sinr)


@inlined
def _look_up(law: RateLaw, sinr: Any) -> float:
    row = np.uint64(np.float32(sinr).view(np.int32) >> DROPPED_BITS & (BUCKETS - 1))
    while sinr >= law[row, _END]:
        row = np.uint64(law[row, _NEXT])
    found: float = law[row, _BASE] + law[row, _SLOPE] * sinr
    return found


@kernel
def _look_up_all(law: RateLaw, sinr: Floats) -> None:
    for link in range(len(sinr)):
        sinr[link] = _look_up(law, sinr[link])


@inlined
def efficiency(law: RateLaw, sinr: float) -> float:
    """The efficiency of one link."""
    if len(law) > 1:
        return _look_up(law, sinr)
    if sinr >= law[0, _TOP_SINR]:
        return float(law[0, _CAP])
    nepers = math.log(1 + sinr) if sinr > 1e-2 else math.log1p(sinr)  # `log` is the quicker.
    return nepers * float(law[0, _SHARE] * (1 / math.log(2)))


@inlined
def lane_efficiencies(law: RateLaw, sinr: Any) -> Any:
    """The efficiencies of eight links, for features.

    They have about seven digits. Of a table, they may miss a bend or a second step by 0.13 dB.
    """
    if len(law) == 1:
        return least(law[0, _SHARE] * log2(1 + sinr), law[0, _CAP])
    step_at, base, slope, step = gather(law, sinr)
    return base + slope * least(sinr, step_at) + step * at_most(step_at, sinr)
