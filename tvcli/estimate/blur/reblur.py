"""The check of a blur that was estimated: a result, blurred again, must give back the input's fine detail.

Pictures are grey, (..., rows, columns), with white at 1. Each figure is a mean over a cell and its neighbours.
"""

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.filters import box_mean
from tvcli.core.resampling import binned
from tvcli.core.transfer import to_linear

# In pixels: a cell's side, and the Gaussians between which fine detail lies. Finer than that is mostly grain.
CELL = 16
_BAND = (0.8, 1.6)
# The `corner_energy` that white noise with a variance of 1 has in that band.
CORNERS_OF_NOISE = 0.03

# These were set by trial, on simulated shots and on test pictures.

# With white at 1: 8 bits leave this much `corner_energy`, however clean a picture is.
_LEAST_NOISE = 2e-8
# Between these multiples of the noise, detail comes to count. JPEG's error at edges reaches the first.
_OVER_NOISE = (6.0, 14.0)
# As light: a lamp is brighter than this, and has so many times the mean of its cell.
_DIMMEST_LAMP = 0.05
_LAMP_CONTRAST = 3.5
# As light: what is brighter may be clipped, and so a lamp whatever lies around it.
_CLIPPED = 0.95


def fine_detail(grey: Array) -> Array:
    """Return the band that the check goes by."""
    from scipy import ndimage

    near, far = (ndimage.gaussian_filter(grey, width, axes=(-2, -1), truncate=3) for width in _BAND)
    return np.asarray(near - far)


def by_cell(values: Array) -> Array:
    """Return the mean around each cell."""
    cells = binned(values.reshape(-1, *values.shape[-2:]), CELL)
    return box_mean(cells.reshape(*values.shape[:-2], *cells.shape[1:]), 1)


def corner_energy(detail: Array) -> Array:
    """Return the energy of the slopes in their weakest direction. An edge that runs along a streak has none."""
    down, across = np.gradient(detail, axis=(-2, -1))
    yy, xx, xy = map(by_cell, (down**2, across**2, down * across))
    return np.asarray((xx + yy - np.hypot(xx - yy, 2 * xy)) / 2)


def unexplained(corners: Array, missed: Array, noise: Array | float) -> Array:
    """Return the share of each cell's detail that is `missed` beyond the `noise`. All are `corner_energy`."""
    noise = noise + _LEAST_NOISE
    share = (missed - noise) / np.maximum(corners - noise, noise)
    return np.asarray(share.clip(0, 1) * np.interp(missed / noise, _OVER_NOISE, (0, 1)), np.float32)


def near_lamps(grey: Array, *, is_streak: bool) -> Mask:
    """Mark the cells by clipped lights, whose edges stay crisp. Under a streak, those of any lamp do."""
    light = to_linear(grey.clip(0, 1))
    peaks = light
    for axis in (-2, -1):
        peaks = np.maximum.reduceat(peaks, np.arange(0, peaks.shape[axis], CELL), axis)
    is_lit = peaks > ((_LAMP_CONTRAST * by_cell(light)).clip(_DIMMEST_LAMP, _CLIPPED) if is_streak else _CLIPPED)
    return np.asarray(box_mean(is_lit.astype(np.float32), 1) > 0)
