"""A picture that was blurred as light, turned into one that the passes for stored values can restore."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.core.frames import Frame
from tvcli.core.kernels import Kernel
from tvcli.core.light import Limits, Units, nearly_clipped
from tvcli.core.plane import Patch

# A clipped lamp grows to its brightness slowly, and until then its light lies around it.
_ITERATIONS, _WITH_LAMPS, _FEWEST_CLIPPED = 24, 64, 20
# Between these errors, with white at 1, a kernel becomes so rough that what an early stop leaves would only ring.
_ROUGH, _IF_ROUGH = (0.02, 0.028), 16


class Lit(NamedTuple):
    """`patch` is as if blurred on stored values. `start` restores it roughly, and `glare` is what lay beyond white."""

    patch: Patch
    start: Array
    glare: Array


def in_linear_light(
    patch: Patch,
    frame: Frame,
    kernel: Kernel,
    units: Units,
    camera: Units,
    limits: Limits,
    mu: float,
    error: float,
    effort: float,
    tick: Callable[[], None],
) -> Lit:
    """All but `camera`, in which white is 1, is in `units`. `error` is the allowance for the kernel's faults."""
    from tvcli.estimate.camera.light_fit import LightFit  # which loads Numba

    dtype, ratio = patch.image.dtype, camera.scale / units.scale

    def back(values: Array) -> Array:
        return units.solved(camera.stored(values, dtype), dtype.type)

    values, top = (camera.solved(units.stored(each, dtype)) for each in (patch.image, np.array([limits.ceiling])))
    clipped = nearly_clipped(values, float(top[0]))
    trust = float(np.interp(error / ratio, _ROUGH, (1, 0)))
    most = _WITH_LAMPS if count(clipped) >= _FEWEST_CLIPPED else _ITERATIONS
    iterations = round((_IF_ROUGH + trust * (most - _IF_ROUGH)) * effort**0.5)
    fit = LightFit(values, clipped, patch.known, kernel, frame).run(iterations, mu * ratio, tick)
    picture = fit.picture()
    return Lit(replace(patch, image=back(fit.as_if_stored(picture, trust))), back(picture), fit.glare() * ratio)
