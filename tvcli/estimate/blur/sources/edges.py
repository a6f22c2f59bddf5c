"""The sharp picture's main edges, given a kernel.

Minimises ‖Kx − f‖² + weight · #{pixels where Dx ≠ 0} by half-quadratic splitting (Xu, Lu, Xu and Jia 2011): keep
the gradients above a threshold, find the picture nearest to them and to the data, lower the threshold, and repeat.
"""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fused.jit import loop, loop_in_place
from tvcli.core.operators.fft import irfft2, rfft2
from tvcli.estimate.blur.scene import FramedScene

# The first threshold is about one edge height, so the cartoon starts from the strongest edges alone.
_FIRST_THRESHOLD = 1.5
_PENALTY_GROWTH, _LAST_PENALTY = 3, 1.0


def cartoon(frame: FramedScene, transfer: Array, weight: float) -> Array:
    """Return the spectrum of a picture of flat patches which, blurred, resembles the frame."""
    power = np.abs(transfer) ** 2
    data = transfer.conj() * rfft2(frame.blurred)
    penalty = weight / _FIRST_THRESHOLD**2
    spectrum: Array = np.zeros_like(data)
    _balance(spectrum, data, power, frame.laplacian, penalty)
    while penalty <= _LAST_PENALTY:
        penalty *= _PENALTY_GROWTH
        edges = strong_gradients(irfft2(spectrum, frame.shape), weight / penalty)
        spectrum = rfft2(gathered(edges))
        _balance(spectrum, data, power, frame.laplacian, penalty)
    return spectrum


def strong_gradients(image: Array, least_square: float) -> Array:
    """Return the periodic differences (across, down) whose squared length is above `least_square`, else zeros."""
    gradients = np.empty((2, *image.shape), np.float32)
    _keep_strong(image, np.float32(least_square), gradients)
    return gradients


@loop
def _keep_strong(image: Array, least: np.float32, gradients: Array) -> None:
    rows, columns = image.shape
    zero = np.float32(0)
    for row in range(rows):
        here, below, across, down = image[row], image[(row + 1) % rows], gradients[0, row], gradients[1, row]
        for column in range(columns - 1):
            across[column] = here[column + 1] - here[column]
        across[-1] = here[0] - here[-1]
        for column in range(columns):
            right, lower = across[column], below[column] - here[column]
            strong = right * right + lower * lower > least
            across[column], down[column] = (right, lower) if strong else (zero, zero)


def gathered(gradients: Array) -> Array:
    """Apply Dᵀ."""
    image = np.empty(gradients.shape[1:], np.float32)
    _gather(gradients, image)
    return image


@loop_in_place
def _gather(gradients: Array, image: Array) -> None:
    rows, columns = image.shape
    for row in range(rows):
        line, across, down, above = image[row], gradients[0, row], gradients[1, row], gradients[1, row - 1]
        line[0] = across[-1] - across[0] + above[0] - down[0]
        for column in range(columns - 1):
            line[column + 1] = across[column] - across[column + 1] + above[column + 1] - down[column + 1]


def _balance(edges: Array, data: Array, power: Array, laplacian: Array, penalty: float) -> None:
    """Overwrite the spectrum of Dᵀ edges with that of the picture nearest to the edges and to the data."""
    # Complex numbers take twice as long to compile as their parts.
    _balance_parts(edges.view(edges.real.dtype), data.view(data.real.dtype), power, laplacian, np.float32(penalty))


@loop_in_place
def _balance_parts(edges: Array, data: Array, power: Array, laplacian: Array, share: np.float32) -> None:
    for row in range(power.shape[0]):
        for column in range(power.shape[1]):
            gain, at = np.float32(1) / (power[row, column] + share * laplacian[row, column]), 2 * column
            edges[row, at] = (data[row, at] + share * edges[row, at]) * gain
            edges[row, at + 1] = (data[row, at + 1] + share * edges[row, at + 1]) * gain
