"""The search for each frame's shake, in which a sharp picture, the kernels and the alignment improve each other."""

from collections.abc import Callable, Sequence

import numpy as np

from tvcli.core.arrays import Array, energy
from tvcli.restore.merging.kernels import Curve, Shakes, centred_on_first, filtered, kernels_between, sharpest_of
from tvcli.restore.merging.registration import Sketch
from tvcli.restore.merging.resampling import resampled

# By trial.
_ROUNDS = 3
# Of the energy in the gradients of the frames' best guess.
_SHARP_ENOUGH = 0.6
# In pixels: a smaller picture does not show its shakes.
_SMALLEST_SIDE = 96


def shakes_of(
    pictures: Sequence[Array], weights: Sequence[float], curve: Curve, restored: Callable[[Array, Array | None], Array]
) -> Shakes | None:
    """Return the kernels of grey pictures that are roughly aligned, if they differ.

    `restored` removes a kernel from a picture, or whatever blur it finds.
    """
    if min(pictures[0].shape) < _SMALLEST_SIDE:
        return None

    def fitted(sharp: Array, views: Sequence[Array]) -> list[Array]:
        return kernels_between(curve.light(sharp), [curve.light(view) for view in views])

    sharp = restored(sharpest_of(pictures), None)
    if not Shakes.of(fitted(sharp, pictures), weights).differ:
        return None
    # The first frame needs no alignment, so it is the better start, unless its own shake was not found.
    alone = restored(pictures[0], None)
    if energy(np.diff(alone)) > _SHARP_ENOUGH * energy(np.diff(sharp)):
        sharp = alone
    views, maps = pictures, [np.eye(3)] * len(pictures)
    for _ in range(_ROUNDS):
        predictions = (Sketch.of(curve.blurred(sharp, taps)) for taps in fitted(sharp, views))
        maps = [
            predicted.refined(Sketch.of(picture), where) if picture is not pictures[0] else where
            for predicted, picture, where in zip(predictions, pictures, maps, strict=True)
        ]
        views = [
            resampled(each[..., None], where, each.shape)[..., 0] for each, where in zip(pictures, maps, strict=True)
        ]
        shakes = Shakes.of(fitted(sharp, views), weights)
        matched = [
            filtered(curve.light(view), taps[::-1, ::-1]) for view, taps in zip(views, shakes.kernels, strict=True)
        ]
        total = filtered(np.average(matched, 0, weights).astype(np.float32), shakes.evens)
        sharp = restored(curve.stored(total), shakes.common)
    return Shakes.of(centred_on_first(fitted(sharp, views)), weights)
