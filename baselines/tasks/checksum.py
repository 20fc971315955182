"""Telling some problems from any others, whichever processor drew them."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from baselines.tasks.base import Content

# NumPy's `log` and `exp` differ between processors in the last bit. Over 1e8 numbers that moves
# the sum by about 1e-10, while a change of a millionth in one of them moves it by about 1e-6.
_TOLERANCE = 1e-8
_SMALL = 1e-4  # Above this size a number counts by its logarithm.


def checksum(problems: Iterable[Content]) -> dict[str, Any]:
    """The `sum` of the floats under fixed random weights, and a `digest` of the rest."""
    rest, total, weights = hashlib.sha256(), 0.0, np.random.default_rng(0)
    for part in (part for content in problems for part in content):
        if isinstance(part, np.ndarray) and part.dtype.kind == "f":
            finite = np.isfinite(part)
            sizes = np.arcsinh(part[finite] / _SMALL)
            draws = weights.random(len(sizes)) - 0.5
            total += float(np.sum(sizes * (draws + np.copysign(0.5, draws))))
            rest.update(_bytes(part.shape) + _bytes(finite))
        else:
            rest.update(_bytes(part))
    return {"digest": rest.hexdigest()[:16], "sum": total}


def _bytes(part: object) -> bytes:
    return part.tobytes() if isinstance(part, np.ndarray) else str(part).encode()


def checksums_agree(stored: dict[str, Any], found: dict[str, Any]) -> bool:
    """Whether the problems are the same but for their last bits. A stored digest may be None."""
    same_rest = stored["digest"] in (None, found["digest"])
    return bool(same_rest and abs(stored["sum"] - found["sum"]) < _TOLERANCE)
