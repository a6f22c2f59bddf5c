"""The level of any kind of noise in an unblurred picture, from a network that reads it cell by cell.

Each reading comes with its doubt, which is large where the scene's texture could pass for noise. Its clarity is the
share of the cell's variation that it explains, over that doubt. The clear ones decide, and without any, little is noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.light import Limits
from tvcli.core.plane import Patch
from tvcli.core.runtime.threads import map_threads
from tvcli.networks import features
from tvcli.networks.correction import extended
from tvcli.networks.levels import CELL, FAINTEST, KNOTS, PATCH, LevelCurve, doubt_of
from tvcli.networks.unet import shipped

_LEAST_KNOWN = 0.9
# The whole picture's level counts at each knot as much as this share of all readings.
_SHRINKAGE = 0.01
# Readings of this clarity are half believed. Those of the clearest fifth of the cells count.
_HALF_BELIEVED, _CLEAREST = 0.85, 0.8
# The coarseness from which noise begins to be a camera's, and at which it surely is.
_CAMERA = 1.4, 1.85
# A camera smooths its noise, and what is left passes in part for the scene. So the gauge reads it low, or misses it
# where it is faint. To remove that faint a grain does a clean picture little harm.
_CAMERA_FACTOR, _CAMERA_FLOOR = 1.25, 0.009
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
        return 1 - 1 / (1 + (_quantile(clarity[part], say[part], _CLEAREST) / _HALF_BELIEVED) ** 4)

    overall, pull = _quantile(logs, weights, 0.5), _SHRINKAGE * weights.sum()
    parts, sigmas = np.array_split(np.arange(len(light)), min(KNOTS, len(light))), []
    for part in parts:
        share = belief(part) * weights[part].sum() / (weights[part].sum() + pull)
        sigmas.append(np.exp(overall + share * (_quantile(logs[part], weights[part], 0.5) - overall)))
    # Noise may rise or fall with the brightness. A high hump in between is a texture of that brightness.
    monotone = np.maximum(np.minimum.accumulate(sigmas), np.minimum.accumulate(sigmas[::-1])[::-1])
    seen = belief(np.s_[:]) * np.minimum(sigmas, _HIGHEST_HUMP * monotone)
    camera = np.interp(_quantile(coarse / (level + 1e-9), weights, 0.5), _CAMERA, (0, 1))
    floor = min(_CAMERA_FLOOR, 2 * _quantile(variation, say, 1 - _CLEAREST))
    as_camera, as_white = np.hypot(_CAMERA_FACTOR * seen, floor), seen**2 / np.hypot(seen, _OWN_GRAIN)
    curve = LevelCurve(np.array([light[part].mean() for part in parts]), as_white + camera * (as_camera - as_white))
    return Reading(curve, bool(camera > 0 and seen.mean() > FAINTEST))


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
    inputs = features.for_gauge(features.opponent(image))
    # The gauge reads high on a picture that is larger than those it was trained on.
    pieces = inputs.reshape(len(inputs) // PATCH, PATCH, -1, PATCH, features.PICTURE).swapaxes(1, 2)
    outputs = np.abs(shipped("gauge")(pieces.reshape(-1, *pieces.shape[2:]))[..., :3])
    outputs = outputs.reshape(*pieces.shape[:4], 3).swapaxes(1, 2).reshape(*inputs.shape[:2], 3)
    level, coarse, spread = (means(outputs[..., index]) for index in range(3))
    cells = np.stack([light, level, coarse, doubt_of(level, spread), variation, clipped])
    return np.asarray(cells[:, known >= _LEAST_KNOWN], np.float64)


def _quantile(values: Array, weights: Array, share: float) -> float:
    order = np.argsort(values, kind="stable")
    return float(
        values[order][np.searchsorted(np.cumsum(weights[order]), share * weights.sum()).clip(max=len(order) - 1)]
    )
