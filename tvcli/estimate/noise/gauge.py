"""The level of any kind of noise in an unblurred picture, from a network that reads it cell by cell.

Each reading comes with its doubt, which is large where the scene's texture could pass for noise. Its clarity is the
share of the cell's variation that it explains, over that doubt. Without clear readings, little is noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.image import Patch
from tvcli.core.runtime.threads import map_threads
from tvcli.core.units import Limits
from tvcli.networks import features
from tvcli.networks.correction import extended
from tvcli.networks.levels import CELL, FAINTEST, KNOTS, PATCH, LevelCurve, doubt_of
from tvcli.networks.unet import in_patches

_LEAST_KNOWN = 0.9
# The whole picture's level counts at each knot as much as this share of all readings.
_SHRINKAGE = 0.01
# Readings of this clarity are half believed. Those of the clearest fifth of the cells count.
_HALF_BELIEVED, _CLEAREST = 0.92, 0.8
# Coarseness is the deviation of 2x2 means over that of white noise. Across these spans of it, noise comes to be
# correlated, and a camera's.
_CORRELATED, _CAMERA = (1.15, 1.45), (1.4, 1.85)
# Such noise passes in part for the scene. So the gauge reads it low, or misses what a camera's smoothing has left.
_CORRELATED_FACTOR = 1.25
# The level that it may have missed, by the variation of the calmest cells. Where none is calm, it would be detail.
_CAMERA_FLOOR = (0, 0.0045, 0.03, 0.045), (0, 0.009, 0.009, 0)
_HIGHEST_HUMP = 1.4
# A clean picture's own fine grain, which stays.
_OWN_GRAIN = 0.006


class Reading(NamedTuple):
    """`is_correlated` says that the gauge saw noise, and that it is coarser than white noise."""

    curve: LevelCurve
    is_correlated: bool


def read_noise(patches: Sequence[Patch], limits: Limits) -> Reading | None:
    """Return None if no cell is whole."""
    cells = np.concatenate(map_threads(lambda patch: _cells(patch, limits), patches), axis=1)
    return _pooled(cells) if cells.shape[1] else None


def _pooled(cells: Array) -> Reading:
    light, level, coarse, doubt, variation, clipped = cells[:, np.argsort(cells[0], kind="stable")]
    clarity = np.minimum(level / np.hypot(variation, FAINTEST), 1) / doubt
    say = (1 - clipped + 1e-3) ** 2
    # Bars, borders and blown skies hold less noise than the rest. They have nothing to lose, so they get no say.
    say *= np.minimum(variation / (_quantile(level, say * (variation > 0) / doubt**2, 0.8) / 2 + 1e-9), 1) ** 4 + 1e-9
    weights, logs = say / doubt**2, np.log(level + 1e-9)

    def belief(part: Array | slice) -> float:
        return 1 - 1 / (1 + (_quantile(clarity[part], say[part], _CLEAREST) / _HALF_BELIEVED) ** 6)

    overall, pull = _quantile(logs, weights, 0.5), _SHRINKAGE * weights.sum()
    parts, sigmas = np.array_split(np.arange(len(light)), min(KNOTS, len(light))), []
    for part in parts:
        share = belief(part) * weights[part].sum() / (weights[part].sum() + pull)
        sigmas.append(np.exp(overall + share * (_quantile(logs[part], weights[part], 0.5) - overall)))
    # Noise may rise or fall with the brightness. A high hump in between is a texture of that brightness.
    monotone = np.maximum(np.minimum.accumulate(sigmas), np.minimum.accumulate(sigmas[::-1])[::-1])
    seen = belief(np.s_[:]) * np.minimum(sigmas, _HIGHEST_HUMP * monotone)
    coarseness = _quantile(coarse / (level + 1e-9), weights, 0.5)
    correlated, camera = (np.interp(coarseness, span, (0, 1)) for span in (_CORRELATED, _CAMERA))
    if_white = seen**2 / np.hypot(seen, _OWN_GRAIN)
    floor = camera * np.interp(_quantile(variation, say, 1 - _CLEAREST), *_CAMERA_FLOOR)
    levels = np.hypot(if_white + correlated * (_CORRELATED_FACTOR * seen - if_white), floor)
    curve = LevelCurve(np.array([light[part].mean() for part in parts]), levels)
    return Reading(curve, bool(correlated > 0.5 and seen.mean() > FAINTEST))


def _cells(patch: Patch, limits: Limits) -> Array:
    """Return rows of brightness, level, coarse level, doubt, variation and clipped share, for the known cells."""
    side = min(2 * CELL, *patch.size) // 2
    if not side:
        return np.zeros((6, 0))
    rows, columns = (length // 2 // side for length in patch.size)

    def means(half_scale: Array) -> Array:
        return np.asarray(half_scale[: rows * side, : columns * side].reshape(rows, side, columns, side).mean((1, 3)))

    image = extended(patch.image, 2 * PATCH)
    light, clipped, known = (
        means(features.halved(each.mean(axis=0))) for each in (image, limits.clipped(image), extended(patch.counted))
    )
    # Differences over two pixels, in which correlated noise shows too.
    steps = (np.roll(image, -1, (1, 2)) - np.roll(image, 1, (1, 2))) ** 2 / 2
    variation = np.sqrt(means(features.halved(steps.mean(axis=0))))
    outputs = np.abs(in_patches("gauge", features.for_gauge(features.opponent(image)))[..., :3])
    level, coarse, spread = (means(outputs[..., index]) for index in range(3))
    cells = np.stack([light, level, coarse, doubt_of(level, spread), variation, clipped])
    return np.asarray(cells[:, known >= _LEAST_KNOWN], np.float64)


def _quantile(values: Array, weights: Array, share: float) -> float:
    order = np.argsort(values, kind="stable")
    return float(
        values[order][np.searchsorted(np.cumsum(weights[order]), share * weights.sum()).clip(max=len(order) - 1)]
    )
