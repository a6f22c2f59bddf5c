"""A scene inside a periodic frame, whose margin is filled with what the kernel makes plausible."""

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.differences import laplacian_spectrum
from tvcli.core.fft import fast_size, irfft2, rfft2
from tvcli.core.fused.jit import kernel as loop
from tvcli.estimate.blind.scene import Scene

_OVER_RELAXATION = 1.5


class FramedScene:
    """`blurred` has the scene in its top-left corner, and a margin for kernels up to the given shape."""

    def __init__(self, scene: Scene, kernel_shape: tuple[int, ...]) -> None:
        rows, columns = scene.grey.shape
        self.scene = scene
        self.shape: Shape = (fast_size(rows + kernel_shape[0]), fast_size(columns + kernel_shape[1]))
        self.inside = (slice(rows), slice(columns))
        self.blurred = np.ascontiguousarray(_bridged(_bridged(scene.grey, self.shape[0]).T, self.shape[1]).T)
        self.laplacian = laplacian_spectrum(self.shape, np.dtype(np.float32))
        trusted = scene.trusted
        self.trusted_gradients = np.zeros(self.shape, np.float32)
        self.trusted_gradients[: rows - 1, : columns - 1] = trusted[:-1, :-1] & trusted[1:, :-1] & trusted[:-1, 1:]

    def spectrum_of(self, kernel: Array) -> Array:
        """Return the kernel's half spectrum on this frame."""
        padded = np.zeros(self.shape, np.float32)
        padded[around_origin(kernel.shape)] = kernel
        return rfft2(padded)

    def refilled(self, blurred: Array, prediction: Array) -> Array:
        """Return `blurred` with its margin moved towards the image whose spectrum is `prediction`."""
        filled = irfft2(prediction, self.shape)
        filled -= blurred
        filled *= _OVER_RELAXATION
        filled[self.inside] = 0
        filled += blurred
        return filled

    def settled(self, transfer: Array, rounds: int = 3) -> Array:
        """Return `blurred` with a margin that a blur with this spectrum could have made."""
        power = np.abs(transfer) ** 2
        passed = power / (power + 0.02 * self.laplacian)
        blurred = self.blurred
        for _ in range(rounds):
            blurred = self.refilled(blurred, passed * rfft2(blurred))
        return blurred


def around_origin(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Index a window of this shape about the origin of a periodic frame."""
    return np.arange(shape[0])[:, None] - shape[0] // 2, np.arange(shape[1]) - shape[1] // 2


@loop
def smoothed(values: Array, reach: int) -> Array:
    """Return the periodic mean over squares that reach this far each way."""
    rows, columns = values.shape
    means, line = np.zeros_like(values), np.empty(columns + 2 * reach, values.dtype)
    share = np.float32(1 / (2 * reach + 1) ** 2)
    for row in range(rows):
        line[:] = 0
        middle, mean = line[reach:], means[row]
        for other in range(row - reach, row + reach + 1):
            source = values[other % rows]
            for column in range(columns):
                middle[column] += source[column]
        for column in range(reach):
            line[column], middle[columns + column] = line[columns + column], middle[column]
        for shift in range(2 * reach + 1):
            source = line[shift:]
            for column in range(columns):
                mean[column] += share * source[column]
    return means


def _bridged(grey: Array, rows: int) -> Array:
    """Add rows that fade from the last one to the first."""
    share = np.linspace(0, 1, rows - len(grey) + 2, dtype=np.float32)[1:-1, None]
    return np.concatenate([grey, grey[-1] + share * (grey[0] - grey[-1])])
