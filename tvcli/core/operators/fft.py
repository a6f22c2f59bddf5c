"""Real Fourier transforms over the last axes, in the precision of their input."""

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.runtime.engine import fused_in


@fused_in("fft")
def rfft2(image: Array) -> Array:
    """Return the half spectrum, laid out and scaled as `numpy.fft.rfft2` does."""
    # With its own scaling, NumPy transforms float32 in float64 and takes eight times as long. SciPy's module is no
    # faster than this, and takes a fifth of a second to import.
    spectrum = np.fft.rfft2(image, norm="forward")
    spectrum *= image.shape[-2] * image.shape[-1]
    return spectrum


@fused_in("fft")
def irfft2(spectrum: Array, shape: Shape) -> Array:
    """Return the image of this shape. The spectrum is used as scratch space."""
    return np.fft.irfft(np.fft.ifft(spectrum, shape[0], axis=-2), shape[1])


def rfftn(image: Array, shape: Shape) -> Array:
    """Return the half spectrum over the last two or three axes, which have this shape."""
    if len(shape) == 2:
        return rfft2(image)
    import scipy.fft

    return np.asarray(scipy.fft.fft(rfft2(image), axis=-3, overwrite_x=True))


def irfftn(spectrum: Array, shape: Shape) -> Array:
    """Undo `rfftn`. The spectrum is used as scratch space."""
    if len(shape) == 3:
        import scipy.fft

        spectrum = scipy.fft.ifft(spectrum, axis=-3, overwrite_x=True)
    return irfft2(spectrum, shape[-2:])


def fast_size(least: int, multiple: int = 16) -> int:
    """Return the next multiple with no prime factor above 5, which suits both engines."""
    size = -(-least // multiple) * multiple
    while not is_smooth(size):
        size += multiple
    return size


def is_smooth(size: int) -> bool:
    """Tell whether a size has no prime factor above 5."""
    for factor in (2, 3, 5):
        while size % factor == 0:
            size //= factor
    return size == 1
