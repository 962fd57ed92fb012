"""The array types that all layers share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Digests = NDArray[np.uint64]
Bools = NDArray[np.bool_]
Dates = NDArray[np.datetime64]


def plain(values: Any) -> Floats:
    """Contiguous, writable and in double precision. Any other array would be compiled for anew."""
    array: Floats = np.ascontiguousarray(values, dtype=float)
    return array if array.flags.writeable else array.copy()
