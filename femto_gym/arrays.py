"""Names for the array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Keys = NDArray[np.uint64]


def record_type(**kinds: Any) -> np.dtype[Any]:
    """A NumPy record of these fields."""
    return np.dtype(list(kinds.items()), align=True)
