"""Counts are told from photographs before any blur is sought, since a search takes cells and stars for a shake.

Their PSF comes from the file's optics or from the stars. With neither, they are only denoised.
"""

from contextlib import suppress
from dataclasses import replace

from tvcli.core.arrays import Array, Mask
from tvcli.core.image import StoredImage, clearest
from tvcli.core.psf.fitting import fitted, optics_in_file
from tvcli.core.specs import NO_BLUR, Blur, Recipe, Stars
from tvcli.core.stack import Parts, Stack
from tvcli.errors import Doubt, InputError
from tvcli.estimate.counts.background import glows_in_the_dark, has_dark_ground, has_points
from tvcli.estimate.noise.measure import measure_noise
from tvcli.restore.kind import Kind
from tvcli.restore.request import Request

# With fewer points of one shape, they may be lamps or granules. By trial.
_FEWEST_STARS = 5
# Photons in a colour picture's brightest sample. Dark photographs read as over 4,000, microscopes' frames under 100.
_MOST_PHOTONS_IN_COLOUR = 1000

NO_PSF = Doubt(
    "these are taken for counts, whose PSF is not known, so they are only denoised; give a PSF as in --blur "
    "'widefield(1.4,525,1.515)', --blur 'moffat(3)' or --blur psf.tif, or --kind photo for a photograph"
)


def as_counts(pixels: Array, request: Request, stack: Stack, hidden: Mask | None) -> Request:
    """Return the request, which leaves the blur open, with the kind and the blur of counts if the image holds those.

    `pixels` is (planes, rows, columns, channels).
    """
    if request.kind == Kind.PHOTOGRAPH:
        return request

    def with_blur(blur: Blur | Recipe, source: str, *notices: str) -> Request:
        sources = {**request.sources, "blur": source} | ({} if request.is_of_counts else {"kind": "estimate"})
        return replace(request, kind=Kind.COUNTS.value, blur=blur, sources=sources, notices=request.notices + notices)

    with suppress(InputError):
        optics = optics_in_file("widefield", stack.imaging)
        fitted(optics, stack, pixels.shape[1:3], adjusting=False)
        return with_blur(optics, "estimate")
    if stack.length("Z") > 1 and pixels.shape[-1] == 1:
        return with_blur(NO_BLUR, "default", NO_PSF)
    middle = slice(len(pixels) // 2, len(pixels) // 2 + 1)
    colours = Parts(Stack(), by_colour=True).images(pixels[middle], None, None if hidden is None else hidden[middle])
    plane = clearest(colours)
    if not plane.known_count or plane.extremes[0] == plane.extremes[1]:
        return request
    is_of_points = plane.is_deep and has_points(plane)
    if is_of_points and all(map(_shows_stars, colours)):
        return with_blur(Stars(), "estimate")
    is_measured = len(colours) == 1 and plane.is_in_counts and (is_of_points or glows_in_the_dark(plane))
    if request.is_of_counts or is_measured or _has_photons_in_the_dark(plane, len(colours)):
        return with_blur(NO_BLUR, "default", NO_PSF)
    return request


def _shows_stars(plane: StoredImage) -> bool:
    from tvcli.estimate.counts.stars import psf_of

    with suppress(InputError):
        return psf_of(plane).stars >= _FEWEST_STARS
    return False


def _has_photons_in_the_dark(plane: StoredImage, colours: int) -> bool:
    """A camera's tone curve evens the noise out. Where its variance rises with the samples, they are light itself.

    But it rises a little in a photograph too, if JPEG has flattened its shadows.
    """
    least_gain = 1 / _MOST_PHOTONS_IN_COLOUR if colours > 1 else 0.0
    return has_dark_ground(plane) and measure_noise(plane).model.gain > least_gain
