"""The part of a picture that its blur is learnt from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.core.image import WHOLE, Patch, StoredImage, Window
from tvcli.core.kernels import IDENTITY
from tvcli.estimate.blur.windows import inside_border
from tvcli.estimate.noise.measure import impulses_of
from tvcli.estimate.noise.outliers import without_impulses


@dataclass(frozen=True, eq=False)
class Excerpt:
    """`image` is (channels, rows, columns) in float32, with black at 0 and white at 1.

    Attributes:
        known: The pixels that were measured. The others hold plausible values.
        ceiling: Where the samples may be clipped.
        scale: What 1 is in the plane's natural units.
    """

    image: Array
    known: Mask | None = None
    ceiling: float = 1.0
    scale: float = 1.0

    @classmethod
    def chosen(cls, plane: StoredImage, choose: Callable[[Array], Window], white: float) -> "Excerpt":
        """Return the window that `choose` finds in the pixels. A painted border would pass for a sharp edge."""
        inside = inside_border(plane.pixels)
        down, across = (
            slice(outer.start + span.start, outer.start + span.stop)
            for outer, span in zip(inside, choose(plane.pixels[inside]), strict=True)
        )
        return cls.of(plane, (down, across), white)

    @classmethod
    def of(cls, plane: StoredImage, window: Window, white: float) -> "Excerpt":
        part, natural = plane.part(window), plane.natural_units
        patch, units = _clean_patch(part), plane.display_units(white)
        image = units.solved(part.natural_units.stored(patch.image, np.dtype(np.float64)))
        known = None if patch.known is None else np.asarray(patch.known.all(axis=0))
        return cls(image, known, plane.limits(units).ceiling, units.scale / natural.scale)


def _clean_patch(plane: StoredImage) -> Patch:
    """Return the whole plane in its natural units, with holes and impulses filled in and marked."""
    patch = plane.patch(WHOLE, plane.natural_units)
    if not plane.known_count:
        return patch
    impulses = impulses_of(plane)
    return (
        without_impulses(patch, impulses, plane.limits(plane.natural_units), IDENTITY, False)
        if impulses.share
        else patch
    )
