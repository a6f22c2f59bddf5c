"""Restoring with a kernel that was estimated, and so is never exact."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.kernels import IDENTITY
from tvcli.core.plane import WHOLE, Patch, Plane, Units
from tvcli.core.specs import Blur
from tvcli.estimate.noise.outliers import without_impulses
from tvcli.estimate.survey import Survey, survey
from tvcli.estimate.weight import typical_mu

_LEAST_MODEL_ERROR = 0.005
_SHARP_SIGMA = 0.01


@dataclass(frozen=True, eq=False)
class Estimate:
    """The blur, named by its spec if it has one, and a line that tells the user what was found.

    Attributes:
        model_error: The noise to allow for the kernel's faults, in natural units.
        linear: The picture is to be restored in linear light.
    """

    blur: Blur
    verdict: str
    model_error: float
    linear: bool


class LinearLight(Units):
    """Units that span the same stored values, with the sRGB curve undone in between. Their top counts as white."""

    def solved(self, stored: Array, dtype: type[np.floating] = np.float32) -> Array:
        from tvcli.core.light import to_linear

        return self._light().solved(to_linear(_from_black(self).solved(stored, dtype)), dtype)

    def stored(self, solved: Array, dtype: np.dtype[np.generic]) -> Array:
        from tvcli.core.light import to_encoded

        return _from_black(self).stored(to_encoded(self._light().stored(solved, dtype)), dtype)

    def _light(self) -> Units:
        from tvcli.core.light import to_linear

        darkest = float(to_linear(np.array(self.offset / (self.offset + self.scale))))
        return Units(darkest, 1 - darkest)


def estimate(planes: Sequence[Plane]) -> Estimate:
    """Estimate one blur for all planes, on the most informative region of the one with most contrast."""
    from tvcli.estimate.blind import estimate_blur, informative_region

    plane = max(planes, key=lambda plane: plane.natural_units.scale * (plane.known_count > 0))
    region, natural = informative_region(plane.pixels), plane.natural_units
    missing, hidden = (None if mask is None else mask[region] for mask in (plane.missing, plane.hidden))
    part = Plane(plane.pixels[region], missing, hidden)
    patch = _clean_patch(part)
    units = _from_black(natural) if _may_be_encoded(natural) else natural
    image = units.solved(part.natural_units.stored(patch.image, np.dtype(np.float64)))
    known = None if patch.known is None else np.asarray(patch.known.all(axis=0))
    result = estimate_blur(image, known, maybe_encoded=_may_be_encoded(natural))
    name = result.spec or ("estimated" if result.kernel.size > 1 else "none")
    model_error = max(result.model_error * units.scale / natural.scale, _LEAST_MODEL_ERROR)
    return Estimate(Blur(result.kernel, name), result.verdict, model_error, result.linear)


def allowing_for(estimated: Estimate, found: Survey) -> Survey:
    """Count the kernel's error as noise, and change to linear light if need be. A sharp picture is changed little."""
    sigma = found.level.sigma
    if estimated.blur.kernel.size == 1:
        sigma = min(sigma, _SHARP_SIGMA)
    else:
        # The kernel's error was measured on this picture, so it holds any noise that is not white already.
        sigma = (max if found.level.kind != "white" else math.hypot)(sigma, estimated.model_error)
    units = LinearLight(*found.units) if estimated.linear and _may_be_encoded(found.units) else found.units
    return replace(found, units=units, level=replace(found.level, sigma=sigma, gain=0.0))


def weight(estimated: Estimate, found: Survey) -> float:
    """Return μ for TV/L2 in natural units. Cross-validation would fit the kernel's error, so it is not used."""
    return typical_mu(found.level.sigma, estimated.blur.kernel)


def _clean_patch(plane: Plane) -> Patch:
    """Return the whole plane in its natural units, with holes and impulses filled in and marked."""
    patch = plane.patch(WHOLE, plane.natural_units)
    if not plane.known_count:
        return patch
    found = survey(plane, IDENTITY, False, None, 1.0, robust=False)
    return without_impulses(patch, found.impulses, found.limits, IDENTITY, False) if found.impulses.share else patch


def _may_be_encoded(natural: Units) -> bool:
    """A camera's values start at black. Signed data and data on a high pedestal come from something else."""
    return -0.05 * natural.scale <= natural.offset <= 4 * natural.scale


def _from_black(natural: Units) -> Units:
    return Units(0.0, natural.offset + natural.scale)
