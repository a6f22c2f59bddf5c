"""Small local filters over the last two axes. Edges are repeated."""

import numpy as np

from tvcli.core.arrays import Array, Mask


def padded(image: Array, radius: int) -> Array:
    """Return the image with its edges repeated this far."""
    return np.pad(image, [(0, 0)] * (image.ndim - 2) + [(radius, radius)] * 2, "edge")


def box_sum(image: Array, radius: int) -> Array:
    """Sum over the square that reaches this far each way, in the type of `image`."""
    strips = _running_sums(padded(image, radius).swapaxes(-1, -2), 2 * radius + 1).swapaxes(-1, -2)
    return _running_sums(strips, 2 * radius + 1)


def _running_sums(values: Array, length: int) -> Array:
    """Sum each run of this length along the last axis. Runs double, so the passes go by the length's binary digits."""
    sums, summed = values, 1
    for digit in f"{length:b}"[1:]:
        sums, summed = sums[..., :-summed] + sums[..., summed:], 2 * summed
        if digit == "1":
            sums, summed = sums[..., :-1] + values[..., summed:], summed + 1
    return sums


def box_mean(image: Array, radius: int, *, mirrored: bool = False) -> Array:
    """Return the mean over the square that reaches this far each way.

    If `mirrored`, so are the edges, and the time does not grow with the radius. That suits large squares.
    """
    if mirrored:
        from scipy.ndimage import uniform_filter

        return np.asarray(uniform_filter(image, 2 * radius + 1, axes=(-2, -1)))
    return np.asarray(box_sum(image, radius) / (2 * radius + 1) ** 2)


def box_count(mask: Mask, radius: int) -> Array:
    """Count the true samples in each square, of at most 15x15. Nothing beyond the edge counts."""
    return box_sum(np.pad(mask.view(np.uint8), [(0, 0)] * (mask.ndim - 2) + [(1, 1)] * 2), radius)[..., 1:-1, 1:-1]


def median3(image: Array) -> Array:
    """Return the median of each 3x3 square: that of its columns' largest low, middle middle and smallest high."""

    def middle(a: Array, b: Array, c: Array) -> Array:
        return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c)))

    wide = padded(image, 1)
    a, b, c = wide[..., :-2, :], wide[..., 1:-1, :], wide[..., 2:, :]
    low, mid, high = np.minimum(np.minimum(a, b), c), middle(a, b, c), np.maximum(np.maximum(a, b), c)
    return middle(
        np.maximum(np.maximum(low[..., :-2], low[..., 1:-1]), low[..., 2:]),
        middle(mid[..., :-2], mid[..., 1:-1], mid[..., 2:]),
        np.minimum(np.minimum(high[..., :-2], high[..., 1:-1]), high[..., 2:]),
    )


def neighbour_range(image: Array) -> tuple[Array, Array]:
    """Return the smallest and the largest of each sample's eight neighbours. Edges are mirrored."""
    wide = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(1, 1)] * 2, "reflect")

    def extreme(pick: np.ufunc) -> Array:
        beside = pick(wide[..., :-2], wide[..., 2:])
        rows = pick(beside, wide[..., 1:-1])
        return np.asarray(pick(pick(rows[..., :-2, :], rows[..., 2:, :]), beside[..., 1:-1, :]))

    return extreme(np.minimum), extreme(np.maximum)


def filled(image: Array, known: Mask, fallback: float = 0.5) -> Array:
    """Replace the samples that are not known by averages of those that are, from as near as possible."""
    weights = known.astype(image.dtype)
    values = np.where(known, image, 0)
    return np.where(known, image, _spread(values, weights, fallback))


def _spread(values: Array, weights: Array, fallback: float) -> Array:
    """Average `values`, which carry their weights, and lean on half the resolution where weight is lacking."""
    values, weights = _tent(values), _tent(weights)
    rows, columns = values.shape[-2:]
    lacking = np.maximum(0.25 - weights, 0)
    if not lacking.any():
        return np.asarray(values / weights)
    if max(rows, columns) == 1:
        return np.asarray(np.where(weights > 0, values, fallback) / np.where(weights > 0, weights, 1))
    coarse = _spread(2 * values[..., ::2, ::2], 2 * weights[..., ::2, ::2], fallback)
    for axis, size in ((-2, rows), (-1, columns)):
        index = np.arange(size)
        coarse = (coarse.take(index // 2, axis) + coarse.take((index + 1) // 2, axis, mode="clip")) / 2
    return np.asarray((values + lacking * coarse) / (weights + lacking))


def _tent(image: Array) -> Array:
    wide = padded(image, 1)
    wide = wide[..., :-2, :] + 2 * wide[..., 1:-1, :] + wide[..., 2:, :]
    return np.asarray((wide[..., :-2] + 2 * wide[..., 1:-1] + wide[..., 2:]) / 16)
