"""The array conventions of the numerical layers.

An image is C-contiguous (channels, rows, columns), float32 or float64, with white at 1. A volume has slices before
its rows.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvcli.core.runtime.engine import fused_in

Array = NDArray[Any]
Mask = NDArray[np.bool_]
Shape = tuple[int, ...]


def energy(values: Array) -> float:
    """Return the sum of squared magnitudes, without BLAS, whose threads would compete with ours."""
    flat = values.ravel()
    if np.iscomplexobj(flat):
        flat = flat.view(flat.real.dtype)
    return float(np.einsum("i,i->", flat, flat))


def count(mask: Array) -> int:
    """Return the number of true or non-zero entries."""
    return int(np.count_nonzero(mask))


def norm(values: Array) -> float:
    """Return the Euclidean norm over all samples."""
    return float(np.sqrt(energy(values)))


@fused_in("data")
def change_and_size(image: Array, previous: Array) -> tuple[float, float]:
    """Return ‖image − previous‖ and ‖previous‖."""
    return norm(image - previous), norm(previous)
