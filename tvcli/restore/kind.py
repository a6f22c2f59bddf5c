"""Photograph, counts or drawing? A photograph is for the eye, counts measure light, and a drawing saw no lens.

It is decided here, from the options and the samples, before any blur is sought.
"""

from enum import StrEnum

from tvcli.core.arrays import Array, Mask
from tvcli.core.image import StoredImage
from tvcli.core.specs import Blur, Optics
from tvcli.core.units import white_of
from tvcli.estimate.counts.background import glows_in_the_dark, has_points
from tvcli.estimate.drawing import is_drawing
from tvcli.restore.request import Request

# A share of the samples, by trial. A plane with more impulses goes to the photograph's fit, which finds them itself.
MOST_IMPULSES_IN_COUNTS = 0.01


class Kind(StrEnum):
    """What the samples of a plane or a volume are. The first two are words of `--kind`."""

    PHOTOGRAPH = "photo"
    COUNTS = "counts"
    DRAWING = "drawing"
    """It has no damage. A damaged one is restored as a photograph is."""


def kind_of(image: StoredImage, request: Request, is_blurred: bool, *, is_jpeg: bool = False) -> Kind | None:
    """Unless the options tell, a volume holds counts, and so does a grey plane of stars, spots or fluorescence.

    Finding out takes a pass over the image, so it is None where a named model or the denoiser serves both kinds alike.
    """
    if request.kind == Kind.PHOTOGRAPH:
        return Kind.PHOTOGRAPH
    if request.is_of_counts or image.is_volume:
        return Kind.COUNTS
    white = white_of(image.pixels.dtype, request.data_range)
    if request.leaves_damage_open and not is_jpeg and is_drawing(image, white):
        return Kind.DRAWING
    if request.is_named or not is_blurred:
        return None
    return Kind.COUNTS if image.channels == 1 and (has_points(image) or glows_in_the_dark(image)) else Kind.PHOTOGRAPH


def is_measured_light(image: StoredImage, kind: Kind | None) -> bool:
    """Tell whether faint light matters more than a clean look: in counts, and in a deep picture of stars."""
    if kind is not None:
        return kind is Kind.COUNTS
    return image.is_in_counts or (image.is_deep and has_points(image))


def is_psf(blur: Blur, pixels: Array, hidden: Mask | None) -> bool:
    """Tell an instrument's PSF from a camera's blur: by its spec, or by deep pixels that show stars or spots.

    Under a PSF, the colours of (planes, rows, columns, channels) are separate measurements, each with its own kind.
    """
    if blur.kernel.is_identity or blur.kernel.mixes_channels:
        return False
    index = len(pixels) // 2
    middle = StoredImage(pixels[index], hidden=None if hidden is None else hidden[index])
    return blur.optical or blur.kernel.is_volume or (middle.is_deep and has_points(middle))


def may_be_padded(pixels: Array, request: Request) -> bool:
    """Tell whether even areas in (planes, rows, columns, channels) may be padding. In a photograph they are data."""
    if request.kind == Kind.PHOTOGRAPH:
        return False
    blur, first = request.blur, StoredImage(pixels[0])
    if request.is_of_counts or len(pixels) > 1 or isinstance(blur, Optics) or request.is_of_stars:
        return True
    # Padding is darker than the sky, and would hide the stars on it.
    inside = StoredImage(pixels[0], hidden=(pixels[0] == first.extremes[0]).all(axis=-1)) if first.is_deep else None
    return inside is not None and (first.is_in_counts or has_points(inside))
