"""A frame under a perspective map, by cubic splines. OpenCV's kernels draw dark rings round sharp stars."""

import math

import cv2
import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.fused.jit import loop_in_place

# In pixels: how far the filter that gives a spline's coefficients reaches, before it has fallen under a thousandth.
_PREFILTER_REACH = 6
_PREFILTER = (math.sqrt(3) - 2) ** np.abs(np.arange(-_PREFILTER_REACH, _PREFILTER_REACH + 1))
# In pixels: what lies further from a place does not change its value.
REACH = _PREFILTER_REACH + 2


def resampled(image: Array, where: Array, size: Shape) -> Array:
    """Return (rows, columns, up to 3 channels) of this `size`, from the places in the image that `where` gives."""
    taps = _PREFILTER / _PREFILTER.sum()
    wide = np.pad(image.astype(np.float32), ((2, 2), (2, 2), (0, 0)), "edge")
    coefficients = cv2.sepFilter2D(wide, -1, taps, taps, borderType=cv2.BORDER_REPLICATE).reshape(wide.shape)
    result = np.empty((*size, image.shape[-1]), np.float32)
    _evaluate(coefficients, np.ascontiguousarray(where, np.float64), result)
    return result


@loop_in_place
def _evaluate(coefficients: Array, where: Array, result: Array) -> None:
    """The `coefficients` have a margin of 2."""
    last_row, last_column = coefficients.shape[0] - 5.0, coefficients.shape[1] - 5.0
    second, third = np.uintp(result.shape[2] // 2), np.uintp(result.shape[2] - 1)
    for row in range(result.shape[0]):
        for column in range(result.shape[1]):
            scale = 1 / (where[2, 0] * column + where[2, 1] * row + where[2, 2])
            x = min(max((where[0, 0] * column + where[0, 1] * row + where[0, 2]) * scale, 0.0), last_column)
            y = min(max((where[1, 0] * column + where[1, 1] * row + where[1, 2]) * scale, 0.0), last_row)
            left, top = np.uintp(x), np.uintp(y)
            across, down = _basis(x - left), _basis(y - top)
            # Three sums side by side are three times as quick as one after another.
            red = green = blue = np.float32(0)
            for i in range(4):
                for j in range(4):
                    y_at, x_at, weight = top + np.uintp(i + 1), left + np.uintp(j + 1), down[i] * across[j]
                    red += weight * coefficients[y_at, x_at, 0]
                    green += weight * coefficients[y_at, x_at, second]
                    blue += weight * coefficients[y_at, x_at, third]
            result[row, column, 0], result[row, column, second], result[row, column, third] = red, green, blue


@loop_in_place
def _basis(t: float) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """Return the weights of the four coefficients round a place that lies so far beyond the second."""
    u = 1 - t
    return (
        np.float32(u * u * u / 6),
        np.float32(2 / 3 - t * t * (1 - t / 2)),
        np.float32(2 / 3 - u * u * (1 - u / 2)),
        np.float32(t * t * t / 6),
    )
