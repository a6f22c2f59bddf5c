"""A network's layers, on features: C-contiguous float32 (pictures, rows, columns, channels).

Sides are multiples of 4, and a layer gives a multiple of 16 channels.
"""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.runtime.engine import fused_in

_G = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
# From a filter's nine taps to its 36 points in Winograd's F(4x4, 3x3).
TO_POINTS: Array = np.kron(_G, _G).astype(np.float32)


class Filter:
    """A 3x3 correlation from channels to as many channels. `taps` is (9, in, out), row by row."""

    def __init__(self, taps: Array) -> None:
        self.taps, self.points = taps, (TO_POINTS @ taps.reshape(9, -1)).reshape(-1, *taps.shape[1:])


@fused_in("layers")
def convolve(features: Array, weights: Filter, rectify: bool, out: Array, add: bool) -> None:
    """Filter the features, or to `rectify` their positive part, with zeros beyond the edge. Store or `add` to `out`."""
    rows, columns = features.shape[1:3]
    wide = np.pad(np.maximum(features, 0) if rectify else features, ((0, 0), (1, 1), (1, 1), (0, 0)))
    total = sum(wide[:, tap // 3 :, tap % 3 :][:, :rows, :columns] @ weights.taps[tap] for tap in range(9))
    out[...] = out + total if add else total


@fused_in("layers")
def project(features: Array, matrix: Array) -> Array:
    """Multiply each place's channels by a matrix (in, out)."""
    return np.asarray(features @ matrix)


@fused_in("layers")
def fold(image: Array, less: Array, features: Array, first: int) -> None:
    """Put each 2x2 cell of (channels, rows, columns) into one picture's features, from channel `first` on.

    `less`, (channels, rows / 2, columns / 2), is taken from each cell.
    """
    channels, rows, columns = less.shape
    cells = image.reshape(channels, rows, 2, columns, 2) - less[:, :, None, :, None]
    features[..., first : first + 4 * channels] = cells.transpose(1, 3, 0, 2, 4).reshape(rows, columns, -1)


@fused_in("layers")
def unfold(features: Array, channels: int) -> Array:
    """Undo `fold`, for the first channels of one picture's features."""
    rows, columns, _ = features.shape
    cells = features[..., : 4 * channels].reshape(rows, columns, channels, 2, 2)
    return cells.transpose(2, 0, 3, 1, 4).reshape(channels, 2 * rows, 2 * columns)
