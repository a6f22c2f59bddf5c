"""Estimate the blur of a picture from the picture alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.kernels import IDENTITY
from tvcli.core.plane import WHOLE, Patch, Plane
from tvcli.core.runtime.engine import compiled
from tvcli.core.specs import NO_BLUR, Blur
from tvcli.estimate.blind.choice import choose, no_blur
from tvcli.estimate.blind.region import informative_region
from tvcli.estimate.blind.scene import Scene
from tvcli.estimate.blind.search import free_form
from tvcli.estimate.noise.outliers import without_impulses
from tvcli.estimate.survey import survey_plane

_SMALLEST_SIDE = 48
_LARGEST_KERNEL = 115
_LEAST_MODEL_ERROR = 0.005


def blur_of(planes: Sequence[Plane]) -> Blur:
    """Estimate one blur, on the best region of the plane with most contrast. Its error is in natural units."""
    plane = max(planes, key=lambda plane: plane.natural_units.scale * (plane.known_count > 0))
    region, natural = informative_region(plane.pixels), plane.natural_units
    missing, hidden = (None if mask is None else mask[region] for mask in (plane.missing, plane.hidden))
    part = Plane(plane.pixels[region], missing, hidden)
    patch = _clean_patch(part)
    units = natural.from_black() if natural.may_be_encoded else natural
    image = units.solved(part.natural_units.stored(patch.image, np.dtype(np.float64)))
    known = None if patch.known is None else np.asarray(patch.known.all(axis=0))
    blur = estimate_blur(image, known, maybe_encoded=natural.may_be_encoded)
    return replace(blur, model_error=max(blur.model_error * units.scale / natural.scale, _LEAST_MODEL_ERROR))


def estimate_blur(image: Array, known: Mask | None = None, *, maybe_encoded: bool = True) -> Blur:
    """Estimate the blur of a finite (channels, rows, columns) image with black at 0 and white near 1.

    The kernel is non-negative and of odd size, with its centroid in the middle. It is the identity when the picture is
    sharp or no blur is credible.

    Args:
        known: The pixels that were measured. The others must hold plausible values.
        maybe_encoded: The values may be light under a camera's curve, so try undoing that too.
    """
    if min(image.shape[1:]) < _SMALLEST_SIDE:
        return no_blur("the picture is too small to tell")
    rows, columns = informative_region(np.moveaxis(image, 0, -1))
    image, known = image[:, rows, columns], None if known is None else known[rows, columns]
    largest = min(min(image.shape[1:]) // 4, _LARGEST_KERNEL) | 1
    with compiled():
        stored = Scene.of(image, known)
        if stored is None:
            return no_blur("the picture has no edges to tell by")
        linear = Scene.of(image, known, linear=True) if maybe_encoded else None
        return choose(*free_form(stored, linear, largest), largest)


def _clean_patch(plane: Plane) -> Patch:
    """Return the whole plane in its natural units, with holes and impulses filled in and marked."""
    patch = plane.patch(WHOLE, plane.natural_units)
    if not plane.known_count:
        return patch
    found = survey_plane(plane, NO_BLUR, False, None, 1.0, robust=False)
    return without_impulses(patch, found.impulses, found.limits, IDENTITY, False) if found.impulses.share else patch
