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
    _evaluate(coefficients, np.ascontiguousarray(where, np.float64), result, np.empty((2, 5, size[1]), np.float32))
    return result


@loop_in_place
def _evaluate(coefficients: Array, where: Array, result: Array, taps: Array) -> None:
    """The `coefficients` have a margin of 2. `taps` has room for one row's, across and down."""
    across, down = taps[0], taps[1]
    second, third = np.uintp(result.shape[2] // 2), np.uintp(result.shape[2] - 1)
    for row in range(result.shape[0]):
        _find_taps(where[0], where[2], row, coefficients.shape[1] - 5.0, across)
        _find_taps(where[1], where[2], row, coefficients.shape[0] - 5.0, down)
        for column in range(result.shape[1]):
            left, top = np.uint32(across[4, column]), np.uint32(down[4, column])
            # Three sums side by side are three times as quick as one after another.
            red = green = blue = np.float32(0)
            for i in range(4):
                for j in range(4):
                    y, x, weight = top + np.uintp(i + 1), left + np.uintp(j + 1), down[i, column] * across[j, column]
                    red += weight * coefficients[y, x, 0]
                    green += weight * coefficients[y, x, second]
                    blue += weight * coefficients[y, x, third]
            result[row, column, 0], result[row, column, second], result[row, column, third] = red, green, blue


@loop_in_place
def _find_taps(line: Array, depth: Array, row: int, last: float, taps: Array) -> None:
    """Along one axis, write the weights of the four coefficients round each of a row's places, and its whole part."""
    slope, start, depth_slope, depth_start = line[0], line[1] * row + line[2], depth[0], depth[1] * row + depth[2]
    for column in range(taps.shape[1]):
        place = min(max((slope * column + start) / (depth_slope * column + depth_start), 0.0), last)
        t = place - np.floor(place)
        u = 1 - t
        taps[0, column] = u * u * u / 6
        taps[1, column] = 2 / 3 - t * t * (1 - t / 2)
        taps[2, column] = 2 / 3 - u * u * (1 - u / 2)
        taps[3, column] = t * t * t / 6
        taps[4, column] = np.floor(place)
