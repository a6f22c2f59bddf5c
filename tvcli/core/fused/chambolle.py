"""The compiled twin of `tv_prox`."""

from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.fused.jit import in_bands, loop
from tvcli.core.operators.differences import PLANE
from tvcli.core.priors.total_variation import TotalVariation, chambolle_step


def tv_prox(
    point: Array, dual: Array, *, threshold: float, iterations: int, tv: TotalVariation, extent: Shape | None
) -> Any:
    if tv.scales != PLANE or (tv.is_complex and not tv.isotropic):
        return NotImplemented
    point = np.ascontiguousarray(point)
    image, rows = np.empty_like(point), point.shape[1]
    # One more than the frame lets the last difference wrap around.
    height, width = extent or (rows + 1, point.shape[2] + 1)
    constants = np.array([chambolle_step(PLANE), 1 / threshold, 1], point.dtype)
    for _ in range(iterations):
        in_bands(_primal, rows, point.size, point, dual, image)
        in_bands(_ascend, rows, point.size, image, dual, constants, tv.isotropic, height, width)
    in_bands(_primal, rows, point.size, point, dual, image)
    return image


@loop
def _primal(start: int, stop: int, point: Array, dual: Array, image: Array) -> None:
    channels, _, columns = point.shape
    for channel in range(channels):
        for row in range(start, stop):
            source, target = point[channel, row], image[channel, row]
            across, down, above = dual[0, channel, row], dual[1, channel, row], dual[1, channel, row - 1]
            target[0] = source[0] + across[0] - across[-1] + down[0] - above[0]
            for left in range(columns - 1):
                target[left + 1] = source[left + 1] + across[left + 1] - across[left] + down[left + 1] - above[left + 1]


@loop
def _ascend(
    start: int, stop: int, image: Array, dual: Array, constants: Array, isotropic: bool, height: int, width: int
) -> None:
    channels, rows, columns = image.shape
    step, inverse_threshold, one = constants[0], constants[1], constants[2]
    ascent = np.empty((2, channels, columns), image.dtype)
    damping = np.empty(columns, image.dtype)
    for row in range(start, min(stop, height)):
        for channel in range(channels):
            here, below = image[channel, row], image[channel, (row + 1) % rows]
            across, down = ascent[0, channel], ascent[1, channel]
            for column in range(columns - 1):
                across[column] = step * (here[column + 1] - here[column])
            across[-1] = step * (here[0] - here[-1])
            for column in range(columns):
                down[column] = step * (below[column] - here[column])
            across[width - 1 :] = 0
            down[width if row < height - 1 else 0 :] = 0
        if isotropic:
            damping[:] = 0
            for channel in range(channels):
                across, down = ascent[0, channel], ascent[1, channel]
                for column in range(columns):
                    damping[column] += across[column] * across[column] + down[column] * down[column]
            for column in range(columns):
                damping[column] = one / (one + inverse_threshold * np.sqrt(damping[column]))
        for axis in range(2):
            for channel in range(channels):
                change, target = ascent[axis, channel], dual[axis, channel, row]
                if not isotropic:
                    for column in range(columns):
                        damping[column] = one / (one + inverse_threshold * abs(change[column]))
                for column in range(columns):
                    target[column] = (target[column] + change[column]) * damping[column]
