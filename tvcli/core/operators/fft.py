"""Real two-dimensional Fourier transforms over the last two axes, in the precision of their input."""

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.runtime.engine import fused_in


@fused_in("fft")
def rfft2(image: Array) -> Array:
    """Return the half spectrum, laid out and scaled as `scipy.fft.rfft2` does."""
    import scipy.fft

    return np.asarray(scipy.fft.rfft2(image))


@fused_in("fft")
def irfft2(spectrum: Array, shape: Shape) -> Array:
    """Return the image of this shape. The spectrum is used as scratch space."""
    import scipy.fft

    return np.asarray(scipy.fft.irfft2(spectrum, shape, overwrite_x=True))


def fast_size(least: int) -> int:
    """Return the next multiple of 16 with no prime factor above 5, which suits both engines."""
    size = -(-least // 16) * 16
    while not is_smooth(size):
        size += 16
    return size


def is_smooth(size: int) -> bool:
    """Tell whether a size has no prime factor above 5."""
    for factor in (2, 3, 5):
        while size % factor == 0:
            size //= factor
    return size == 1
