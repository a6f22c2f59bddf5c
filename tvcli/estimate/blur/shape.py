"""The shape of a free-form kernel: its specks, its centre, its window and its scale."""

import numpy as np

from tvcli.core.arrays import Array, norm
from tvcli.core.kernels import centred_in
from tvcli.core.resampling import linear_weights, resampled_kernel

_FAINT = 0.05
_LEAST_SHARE = 0.03


def without_specks(kernel: Array, faint: float = _FAINT) -> Array:
    """Keep the bright patches that carry a fair share of the light, with their faint edges, and scale to sum 1."""
    patches = _patches(kernel > faint * kernel.max())
    light = np.bincount(patches.ravel(), kernel.ravel())
    light[0] = 0
    kept = light >= min(_LEAST_SHARE * kernel.sum(), light.max())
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


def core_share(kernel: Array) -> float:
    """Return the most light that any 3×3 pixels hold."""
    return float(np.lib.stride_tricks.sliding_window_view(np.pad(kernel, 1), (3, 3)).sum(axis=(2, 3)).max())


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
    """Return the kernel in float64, moved so that its centroid is the middle of the smallest odd window."""
    kernel = _resampled(kernel.astype(np.float64), 1)
    kernel[kernel < 1e-9] = 0
    for _ in range(2):
        lit = np.flatnonzero(kernel.any(axis=1))
        spare = min(lit[0], len(kernel) - 1 - lit[-1])
        kernel = kernel[spare : len(kernel) - spare].T
    return np.asarray(kernel / kernel.sum(), order="C")


def nearly_centred(kernel: Array) -> Array:
    """Like `centred`, by whole pixels, which leaves the kernel as crisp as it is."""
    kernel = kernel.astype(np.float64)
    for offset in np.rint(moments(kernel / kernel.sum())[0]).astype(int):
        lit = np.flatnonzero(kernel.any(axis=1))
        before, after = len(kernel) // 2 + offset - lit[0], lit[-1] - len(kernel) // 2 - offset
        kernel = np.pad(kernel[lit[0] : lit[-1] + 1], ((max(after - before, 0), max(before - after, 0)), (0, 0))).T
    return np.asarray(kernel / kernel.sum(), order="C")


def likeness(first: Array, second: Array) -> float:
    """Return the correlation of two kernels about their centroids."""
    shape = np.maximum(first.shape, second.shape) + 4
    one, other = (centred_in(centred(each), *shape) for each in (first, second))
    return float((one * other).sum() / (norm(one) * norm(other)))


def best_likeness(first: Array, second: Array) -> float:
    """Return their correlation at the best shift, which a haze around one does not move."""
    shape = np.add(first.shape, second.shape).tolist()
    overlaps = np.fft.irfft2(np.fft.rfft2(first, shape) * np.fft.rfft2(second, shape).conj(), shape)
    return float(overlaps.max() / (norm(first) * norm(second)))


def enlarged(kernel: Array, factor: float) -> Array:
    """Return the kernel on pixels `factor` times as fine, one of which holds the centroid."""
    return _resampled(kernel, factor).astype(np.float32)


def _resampled(kernel: Array, factor: float) -> Array:
    """Interpolate linearly on a grid about the centroid."""
    weights = []
    for size, centroid in zip(kernel.shape, moments(kernel / kernel.sum())[0], strict=True):
        fine = _offsets(2 * int((size // 2 + 1 + abs(centroid)) * factor) + 1) / factor + centroid
        weights.append(linear_weights(fine, _offsets(size)))
    return resampled_kernel(kernel, *weights)
