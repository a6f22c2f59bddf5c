"""The offsets of a sensor's rows and columns, which all slices of a stack share.

A specimen is smooth from one column to the next, and seldom the same along a whole column in every slice. The offsets
are independent of each other, and the same in both halves of a column.
"""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.image import StoredImage

# In pixels. A smaller stack cannot tell offsets from its specimen.
_SMALLEST_SIDE = 32
# The slices that are averaged.
_MOST_SLICES = 64
# The halves must agree by this many deviations of what chance gives.
_SIGNIFICANCE = 4.0
# In deviations of the offsets' steps. A larger step is the specimen's, such as the wall of a channel.
_LARGEST_STEP = 4.0
# A Gaussian's deviation over the median of its size.
_DEVIATION_OF_MEDIAN = 1.4826


def stripes_of(volume: StoredImage) -> Array | None:
    """Return the offset of each pixel of a volume with one channel, in stored units, or None if it shows none."""
    slices, rows, columns = volume.size
    if min(rows, columns) < _SMALLEST_SIDE:
        return None
    total, counts = np.zeros((2, rows, columns))
    for z in range(0, slices, -(-slices // _MOST_SLICES)):
        known = volume.known(window := (slice(z, z + 1),))
        known = np.ones((1, 1), bool) if known is None else known[0, ..., 0]
        total += np.where(known, volume.pixels[window][0, ..., 0], 0)
        counts += known
    mean = np.divide(total, counts, out=np.zeros_like(total), where=counts > 0)
    offsets = (_column_offsets(mean.T)[:, None] + _column_offsets(mean)).astype(np.float32)
    return offsets if offsets.any() else None


def _column_offsets(image: Array) -> Array:
    """Return the Wiener estimate of white offsets, from the median step between each two columns."""

    def variance(values: Array) -> float:
        return float(_DEVIATION_OF_MEDIAN * np.median(np.abs(values))) ** 2

    steps, length = np.diff(image), image.shape[1]
    upper, lower = (np.median(half, axis=0) for half in np.array_split(steps, 2))
    # Fourth differences leave out the specimen, and have 70 times the variance of white offsets.
    shared, unshared = (variance(np.diff(each, 3) / 2) / 70 for each in (upper + lower, upper - lower))
    if shared <= unshared * (1 + _SIGNIFICANCE * np.sqrt(20 / length)):
        return np.zeros(length)
    offset_variance = shared - unshared
    typical = np.median(steps, axis=0)
    typical[np.abs(typical) > _LARGEST_STEP * np.sqrt(2 * offset_variance)] = 0
    # Slow changes are more likely the specimen's. It shows in what the halves do not share, and in steps that persist.
    persistent = np.convolve(typical, np.ones(4) / 4, "same")
    error = max(variance(upper - lower) / 4, variance(persistent) - offset_variance / 8, offset_variance / 100)
    mirrored = np.concatenate([[0], np.cumsum(typical)])
    spectrum = np.fft.rfft(np.concatenate([mirrored, mirrored[::-1]]))
    power = offset_variance * (2 * np.sin(np.pi * np.fft.rfftfreq(2 * length))) ** 2
    return np.fft.irfft(spectrum * power / (power + error))[:length]
