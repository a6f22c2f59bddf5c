"""Restoring with a kernel that was estimated, and so is never exact."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.filters import median3
from tvcli.core.kernels import IDENTITY
from tvcli.core.specs import Blur
from tvcli.estimate.weight import typical_mu
from tvcli.restore.plane import Plane
from tvcli.restore.survey import Survey, survey

_MODEL_ERROR = 0.005
_SHARP_SIGMA = 0.01


@dataclass(frozen=True, eq=False)
class Estimate:
    """The blur, named by its spec if it has one, and a line that tells the user what was found."""

    blur: Blur
    verdict: str


def estimate(planes: Sequence[Plane]) -> Estimate:
    """Estimate one blur for all planes, on the most informative region of the one with most contrast."""
    from tvcli.estimate.blind import estimate_blur, informative_region

    plane = max(planes, key=lambda plane: plane.natural_units.scale * (plane.known_count > 0))
    region = informative_region(plane.pixels)
    missing, hidden = (None if mask is None else mask[region] for mask in (plane.missing, plane.hidden))
    part = Plane(plane.pixels[region], missing, hidden)
    patch = part.patch((slice(None), slice(None)), part.natural_units)
    if part.known_count:
        found = survey(part, IDENTITY, False, None, 1.0, robust=False)
        if found.impulses.share:
            from tvcli.estimate.outliers import without_impulses

            patch = without_impulses(patch, found.impulses, found.limits, IDENTITY, False)
    result = estimate_blur(patch.image, None if patch.known is None else patch.known.all(axis=0))
    name = result.spec or ("estimated" if result.kernel.size > 1 else "none")
    return Estimate(Blur(result.kernel, name), result.verdict)


def allowing_for(estimated: Estimate, found: Survey) -> Survey:
    """Count the kernel's error as noise. A picture with no blur is changed little."""
    sigma = found.level.sigma
    sigma = math.hypot(sigma, _MODEL_ERROR) if estimated.blur.kernel.size > 1 else min(sigma, _SHARP_SIGMA)
    return replace(found, level=replace(found.level, sigma=sigma, gain=0.0))


def weight(estimated: Estimate, found: Survey) -> float:
    """Return μ for TV/L2 in natural units. Cross-validation would fit the kernel's error, so it is not used."""
    return typical_mu(found.level.sigma, estimated.blur.kernel)
