"""What the volume refiner sees: a few slices at a time, as the channels of a picture. See `features.py`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.filters import box_mean
from tvcli.core.operators.layers import fold
from tvcli.networks.correction import extended
from tvcli.networks.features import halved

# The slices that are corrected together.
GROUP = 4
# The slices that are shown one by one on each side of them.
_BESIDE = 3


class Fitted(NamedTuple):
    """A fit of counts.

    Attributes:
        root: The square root of the light, (slices, rows, columns).
        curvature: The diagonal of the misfit's Hessian in each voxel's root.
        weights: The penalty's weight, for each row and column.
        contrasts: For bands of frequency, how well the blur passes them, over how much the penalty resists them.
        z_scale: The penalty's factor on differences between slices.
    """

    root: Array
    curvature: Array
    weights: Array
    contrasts: Array
    z_scale: float

    def turned(self, steps: Sequence[int], swapped: bool) -> "Fitted":
        """Return views that take these steps along the axes, perhaps with rows and columns `swapped`."""
        index = tuple(slice(None, None, step) for step in steps)
        root, curvature, weights = (each[index[-each.ndim :]].swapaxes(-1, -1 - swapped) for each in self[:3])
        return self._replace(root=root, curvature=curvature, weights=weights)


def for_volume_refiner(fitted: Fitted, top: int) -> Array:
    """Return the input for the group that starts at slice `top`. The factors give the features similar sizes."""

    def slices(volume: Array, first: int, count: int = GROUP) -> Array:
        return np.asarray(volume[(top + first + np.arange(count)).clip(0, len(volume) - 1)])

    def coarse(image: Array) -> Array:
        return halved(extended(image.mean(axis=0, keepdims=True))[0])

    near = extended(slices(fitted.root, -_BESIDE, GROUP + 2 * _BESIDE))
    cells = halved(near)
    mean = cells[_BESIDE:-_BESIDE].mean(axis=0)
    noise, roughness = coarse(slices(fitted.curvature, 0)) ** -0.5, coarse(fitted.weights[None]) ** -0.5
    size = mean + noise
    maps = [
        *((coarse(slices(fitted.root, first)) - mean) / 2 for first in (-_BESIDE - GROUP, GROUP + _BESIDE)),
        noise,
        np.minimum(roughness / 10, 2 * size),
        (fitted.z_scale - 0.6) * size,
        mean / 2,
        2 * (mean - box_mean(mean, 2)),
        # How far the data, and not the penalty, decided each band.
        *((0.5 - 1 / (1 + contrast * roughness / noise)) * size / 4 for contrast in fitted.contrasts),
    ]
    features = np.empty((*mean.shape, 4 * len(near) + len(maps)), np.float32)
    fold(4 * near, 4 * cells - 0.7 * (cells - mean), features, 0)
    features[..., -len(maps) :] = np.moveaxis(np.array(maps), 0, -1)
    return features
