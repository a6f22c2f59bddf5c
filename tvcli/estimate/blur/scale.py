"""By what factor to reduce a picture, so that its blur is a few pixels wide. Widths are those of `width_map`."""

from tvcli.core.arrays import Array
from tvcli.core.image import StoredImage
from tvcli.core.kernels import Kernel
from tvcli.core.model import CREDIBLE_SCORE, MILD_WIDTH, Sought
from tvcli.estimate.blur.excerpt import Excerpt
from tvcli.estimate.blur.likelihood import Likelihood
from tvcli.estimate.blur.scene import Scene
from tvcli.estimate.blur.shape import centred, enlarged
from tvcli.estimate.blur.sources.search import free_forms, largest_kernel
from tvcli.estimate.blur.width_map import WidthMap, map_blur
from tvcli.estimate.blur.windows import informative_region

# All constants are in pixels, and were set by trial, on simulated shots and on test pictures.

# A round blur that is wider than the first is reduced to about the second.
_WIDEST_ROUND = 3.4
_REDUCED_ROUND = 2.2
# A streak is reduced to about this width.
_REDUCED_STREAK = 3.4
# No picture is reduced to a smaller side, or too few edges would be left. A streak's shape needs more.
_SMALLEST_FOR_ROUND = 160
_SMALLEST_FOR_STREAK = 256
# The shorter side of the picture on which a streak's length is first sought.
_SURVEY_SIDE = 256
# The least blur that the width network must read there, and by what factor that must exceed a mild one at full size.
_LEAST_SURVEYED = 1.0
_BEYOND_MILD = 1.6


def reduction_for(
    plane: StoredImage, white: float, widths: WidthMap, width: float, sought: Sought
) -> tuple[int, Array | None]:
    """Return the factor for a blur of this `width`, and any first guess at its kernel there.

    `white` is the stored value of white.
    """
    if sought is Sought.SHAKE or (sought is Sought.ANY and widths.is_streak):
        return _for_streak(plane, white, width)
    if sought is Sought.DEFOCUS:
        # The widest defocus just comes within reach. Narrower defocus loses by more.
        wanted = round(widths.background_width / _WIDEST_ROUND)
    else:
        wanted = round(width / _REDUCED_ROUND) if width > _WIDEST_ROUND else 1
    return max(min(wanted, min(plane.size) // _SMALLEST_FOR_ROUND), 1), None


def _for_streak(plane: StoredImage, white: float, width: float) -> tuple[int, Array | None]:
    most = min(plane.size) // _SMALLEST_FOR_STREAK
    if most < 2:
        return 1, None
    coarse = min(plane.size) // _SURVEY_SIDE
    # The width network sees only a piece of a long streak.
    least = max(_BEYOND_MILD * width / coarse if width <= MILD_WIDTH else 0, _LEAST_SURVEYED)
    taps = _surveyed(plane.binned(coarse), white, least)
    surveyed = 0.0 if taps is None else coarse * Kernel(taps).width
    factor = min(max(round(max(width, surveyed) / _REDUCED_STREAK), 1), most)
    return factor, None if taps is None else enlarged(taps, coarse / factor)


def _surveyed(small: StoredImage, white: float, least: float) -> Array | None:
    """Return the kernel that a small copy of the picture shows, if it is likely and the blur reads `least` there."""
    # In a copy that looks sharp, a search would only find the scene's own repeats, such as lines of print.
    if map_blur(small, white).typical_width < least:
        return None
    excerpt = Excerpt.chosen(small, informative_region, white)
    scene, largest = Scene.of(excerpt.image, excerpt.known), largest_kernel(excerpt.image.shape[1:])
    if scene is None:
        return None
    (taps,) = free_forms([scene], largest)
    return centred(taps) if Likelihood(scene, largest).score(taps) > CREDIBLE_SCORE else None
