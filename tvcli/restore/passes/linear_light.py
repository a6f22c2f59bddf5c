"""A picture that was blurred as light, turned into one that the passes for stored values can restore."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.core.domain import PaddedDomain
from tvcli.core.image import Patch
from tvcli.core.model import ForwardModel
from tvcli.core.units import Units, nearly_clipped

# The constants of this module were tuned by trial, on simulated night scenes.

_ITERATIONS = 24
# A clipped light grows to its brightness slowly, and until then its flux lies around it. So many clipped samples make
# one, and it gets so many iterations.
_FEWEST_CLIPPED = 20
_ITERATIONS_IF_CLIPPED = 64
# Between these model errors, with white at 1, a kernel becomes so rough that what an early stop leaves would only ring.
_ROUGH_ERRORS = (0.02, 0.028)
_ITERATIONS_IF_ROUGH = 16


class AsIfStored(NamedTuple):
    """A picture's data as they would be had the blur acted on stored values.

    Attributes:
        patch: Those data.
        start: A rough restoration of them, on the padded domain.
        glare: What lay beyond white, to be added to the result.
    """

    patch: Patch
    start: Array
    glare: Array


def in_linear_light(
    patch: Patch,
    domain: PaddedDomain,
    model: ForwardModel,
    *,
    units: Units,
    camera: Units,
    ceiling: float,
    mu: float,
    iteration_share: float,
    tick: Callable[[], None],
) -> AsIfStored:
    """Fit the scene's light under clipping, and return the data that it would have given without a curve.

    Args:
        patch: The data, in `units`.
        domain: The domain to solve on.
        model: The kernel and its error.
        units: The natural units, in which the result is too.
        camera: The units in which black is 0 and white is 1.
        ceiling: The level at which the data clip, in `units`.
        mu: The weight of TV/L2, in `units`.
        iteration_share: The factor on a solve's iterations.
        tick: Called after each iteration.
    """
    from tvcli.solvers.saturated_rl import SaturatedFit  # which loads Numba

    dtype, white = patch.image.dtype, camera.scale / units.scale

    def to_camera(values: Array) -> Array:
        return camera.solved(units.stored(values, dtype))

    def from_camera(values: Array) -> Array:
        return units.solved(camera.stored(values, dtype), dtype.type)

    values = to_camera(patch.image)
    clipped = nearly_clipped(values, float(to_camera(np.array([ceiling]))[0]))
    trust = float(np.interp(model.error / white, _ROUGH_ERRORS, (1, 0)))
    most = _ITERATIONS_IF_CLIPPED if count(clipped) >= _FEWEST_CLIPPED else _ITERATIONS
    iterations = round((_ITERATIONS_IF_ROUGH + trust * (most - _ITERATIONS_IF_ROUGH)) * iteration_share**0.5)
    fit = SaturatedFit(values, clipped, patch.known, model.kernel, domain).run(iterations, mu * white, tick)
    picture = fit.picture()
    data = replace(patch, image=from_camera(fit.as_if_stored(picture, trust)))
    return AsIfStored(data, from_camera(picture), fit.glare() * white)
