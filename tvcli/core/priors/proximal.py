"""Norms of a field (components, channels, [slices,] rows, columns) and their proximal maps."""

import numpy as np

from tvcli.core.arrays import Array


def magnitudes(field: Array) -> Array:
    """Return the Euclidean norm at each pixel, over all components and channels."""
    flat = field.reshape(-1, *field.shape[2:])
    squares: Array = np.einsum("k...,k...->...", flat, flat)
    return np.asarray(np.sqrt(squares, out=squares))


def sizes(field: Array, isotropic: bool, is_complex: bool = False) -> Array:
    """Return each pixel's norm, or if not isotropic each entry's. A complex entry has its parts in two channels."""
    if isotropic:
        return magnitudes(field)
    return np.asarray(np.hypot(field[:, :1], field[:, 1:]) if is_complex else np.abs(field))


def project(field: Array, radius: float | Array, isotropic: bool, is_complex: bool = False) -> Array:
    """Return the nearest field whose `sizes` are within the radius."""
    if not (isotropic or is_complex):
        return np.asarray(np.clip(field, -radius, radius))
    return np.asarray(field * (radius / np.maximum(sizes(field, isotropic, is_complex), radius)))


def shrink(field: Array, threshold: float, isotropic: bool) -> Array:
    """Return the proximal map of `threshold` times the sum of the pixels' norms, or of the entries' sizes."""
    return np.asarray(field - project(field, threshold, isotropic))
