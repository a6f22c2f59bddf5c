"""The shape of a free-form kernel: its specks, its centre, its window and its scale."""

import numpy as np

from tvcli.core.arrays import Array

FAINT = 0.05
LEAST_SHARE = 0.03


def without_specks(kernel: Array) -> Array:
    """Keep the bright patches that carry a fair share of the light, with their rims, and scale to sum 1."""
    patches = _patches(kernel > FAINT * kernel.max())
    light = np.bincount(patches.ravel(), kernel.ravel())
    light[0] = 0
    kept = light >= min(LEAST_SHARE * kernel.sum(), light.max())
    kernel = kernel * _grown(kept[patches])
    return np.asarray(kernel / kernel.sum())


def _patches(bright: Array) -> Array:
    """Number the 8-connected patches; the background is 0."""
    labels = np.where(bright, np.arange(1, bright.size + 1).reshape(bright.shape), 0)
    while True:
        spread = _grown(labels) * bright
        # Each label names a pixel of its patch, so taking that pixel's label doubles the reach.
        spread = spread.ravel()[spread - 1] * bright
        if np.array_equal(spread, labels):
            return labels
        labels = spread


def _grown(values: Array) -> Array:
    """Return the maximum over each 3×3 neighbourhood."""
    for _ in range(2):
        grown = values.copy()
        np.maximum(grown[1:], values[:-1], out=grown[1:])
        np.maximum(grown[:-1], values[1:], out=grown[:-1])
        values = grown.T
    return values


def _offsets(size: int) -> Array:
    return np.arange(size) - size // 2


def moments(kernel: Array) -> tuple[Array, Array]:
    """Return the centroid, as (down, across) from the centre, and the 2×2 covariance about it."""
    places = np.stack(np.meshgrid(*map(_offsets, kernel.shape), indexing="ij")).reshape(2, -1)
    centroid = (places * kernel.ravel()).sum(axis=1)
    places = places - centroid[:, None]
    return centroid, np.einsum("ai,bi,i->ab", places, places, kernel.ravel())


def windowed(kernel: Array, margin: int, largest: int) -> Array:
    """Centre the kernel's support in an odd window with this margin, cut to at most `largest` (odd) a side."""
    for _ in range(2):
        lit = np.flatnonzero(kernel.any(axis=1))
        kernel = np.pad(kernel[lit[0] : lit[-1] + 1], ((margin, margin + (lit[-1] - lit[0]) % 2), (0, 0)))
        if len(kernel) > largest:
            start = np.convolve(kernel.sum(axis=1), np.ones(largest), "valid").argmax()
            kernel = kernel[start : start + largest]
        kernel = kernel.T
    return np.asarray(kernel / kernel.sum())


def centred(kernel: Array) -> Array:
    """Return the smallest odd float64 window about the pixel nearest the centroid."""
    kernel = kernel.astype(np.float64)
    kernel /= kernel.sum()
    for _ in range(2):
        profile = kernel.sum(axis=1)
        lit, middle = np.flatnonzero(profile), round(float(profile @ np.arange(len(profile))))
        reach = max(middle - lit[0], lit[-1] - middle)
        kernel = np.pad(kernel, ((reach, reach), (0, 0)))[middle : middle + 2 * reach + 1].T
    return np.ascontiguousarray(kernel)


def enlarged(kernel: Array, factor: float) -> Array:
    """Interpolate the kernel linearly onto pixels `factor` times as fine."""
    for _ in range(2):
        fine = _offsets(2 * int((len(kernel) // 2 + 1) * factor) + 1) / factor
        weights = np.maximum(1 - np.abs(fine[:, None] - _offsets(len(kernel))), 0)
        kernel = np.einsum("ij,jk->ki", weights, kernel)
    return np.asarray(kernel / kernel.sum(), np.float32)
