"""Norms of a field (components, channels, [slices,] rows, columns) and their proximal maps."""

import numpy as np

from tvcli.core.arrays import Array


def magnitudes(field: Array) -> Array:
    """Return the Euclidean norm at each pixel, over all components and channels."""
    flat = field.reshape(-1, *field.shape[2:])
    squares: Array = np.einsum("k...,k...->...", flat, flat)
    return np.asarray(np.sqrt(squares, out=squares))


def project(field: Array, radius: float | Array, isotropic: bool) -> Array:
    """Project each pixel's vector on a ball, or if not isotropic each entry on an interval."""
    if not isotropic:
        return np.asarray(np.clip(field, -radius, radius))
    return np.asarray(field * (radius / np.maximum(magnitudes(field), radius)))


def shrink(field: Array, threshold: float, isotropic: bool) -> Array:
    """Return the proximal map of `threshold` times the sum of the pixels' norms, or of the entries' sizes."""
    return np.asarray(field - project(field, threshold, isotropic))
