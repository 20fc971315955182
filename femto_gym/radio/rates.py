"""The rate law, which gives a link's spectral efficiency in bit/s/Hz from its linear SINR.

Every environment, feature, rule and capacity takes its rates from here. The law comes in three
forms: for an array in Python, and for one link or for eight lanes in a kernel. A kernel passes
either a `RateLaw` or a record of the type `RATE_LAW`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Floats, record_type
from femto_gym.compiled.jit import inlined
from femto_gym.compiled.lanes import least, log2


class RateLaw(NamedTuple):
    """min(`share` · log₂(1 + SINR), `max_efficiency`). `shannon` makes one."""

    share: float
    max_efficiency: float
    top_sinr: float  # from which the cap holds


RATE_LAW = record_type(**dict.fromkeys(RateLaw._fields, "f8"))


def shannon(share: float = 1.0, max_efficiency: float | None = None) -> RateLaw:
    """A share of Shannon's bound, up to a cap in bit/s/Hz."""
    cap = max_efficiency or math.inf
    return RateLaw(share, cap, 2 ** (cap / share) - 1 if cap / share < 1000 else math.inf)


SHANNON = shannon()  # eq. (1)


def write_efficiencies(law: RateLaw, sinr: Floats) -> None:
    """Replace each SINR of an array by its efficiency."""
    np.log1p(sinr, out=sinr)
    sinr *= law.share / math.log(2)
    if law.max_efficiency < math.inf:
        np.minimum(sinr, law.max_efficiency, out=sinr)


@inlined
def efficiency(law: RateLaw, sinr: float) -> float:
    """The efficiency of one link."""
    if sinr >= law.top_sinr:
        return law.max_efficiency
    nepers = math.log(1 + sinr) if sinr > 1e-2 else math.log1p(sinr)  # `log` is the quicker.
    return nepers * (law.share * (1 / math.log(2)))


@inlined
def lane_efficiencies(law: RateLaw, sinr: Any) -> Any:
    """The efficiencies of eight links, to about seven digits."""
    return least(law.share * log2(1 + sinr), law.max_efficiency)
