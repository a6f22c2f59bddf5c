"""Photograph or counts? A photograph is for the eye. Counts are a measurement of bright things on a background."""

from enum import Enum, auto

from tvcli.core.arrays import Array
from tvcli.core.image import StoredImage
from tvcli.core.specs import Blur
from tvcli.estimate.counts.background import glows_in_the_dark, has_points


class Kind(Enum):
    """What the samples of a plane or a volume are."""

    PHOTOGRAPH = auto()
    COUNTS = auto()


def kind_of(image: StoredImage) -> Kind:
    """A volume holds counts, and so does a grey plane of stars, spots or fluorescence."""
    if image.is_volume or (image.channels == 1 and (has_points(image) or glows_in_the_dark(image))):
        return Kind.COUNTS
    return Kind.PHOTOGRAPH


def is_psf(blur: Blur, pixels: Array) -> bool:
    """Tell an instrument's PSF from a camera's blur: by its spec, or by deep pixels that show stars or spots.

    Under a PSF, the colours of (planes, rows, columns, channels) are separate measurements, each with its own kind.
    """
    if blur.kernel.is_identity or blur.kernel.mixes_channels:
        return False
    middle = StoredImage(pixels[len(pixels) // 2])
    return blur.optical or blur.kernel.is_volume or (middle.is_deep and has_points(middle))
