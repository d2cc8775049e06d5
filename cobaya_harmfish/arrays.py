"""Names for the array types used in signatures."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of floats
IntArray = NDArray[Any]  # of integers
BoolArray = NDArray[np.bool_]


def matrices_of_zeros(shapes: list[tuple[int, int]], dtype: type = np.float64) -> list[Array]:
    """Matrices in one allocation, which the system can then map in large pages."""
    ends = np.cumsum(np.prod(shapes, axis=1))
    parts = np.split(np.zeros(ends[-1], dtype), ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
