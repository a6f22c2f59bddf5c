"""A lamp's streak is thin, and so reads as a sharp subject, though it is the blur itself."""

from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Mask
from tvcli.core.filters import box_count
from tvcli.core.image import WHOLE, StoredImage
from tvcli.core.kernels import Kernel
from tvcli.core.model import MILD_WIDTH, SURE_STREAK
from tvcli.estimate.blur.excerpt import Excerpt
from tvcli.estimate.blur.sources import light_streaks
from tvcli.estimate.blur.sources.search import largest_kernel
from tvcli.estimate.blur.trial import Grey
from tvcli.estimate.blur.width_map import SHARP_WIDTH, WidthMap
from tvcli.estimate.blur.windows import informative_region

# The constants of this module were set by trial, on simulated night scenes and on sharp training and test pictures.

# In pixels: about the side of a cell of the map when lights are sought in it.
_CELL = 16
# In cells: how far from a light the width network is misled by it.
_MISLED = 1
# Lamps agree on a streak from this confidence on.
_LEAST_CONFIDENCE = 0.5
# In pixels: glints and fine patterns agree too, but on a kernel of less than this width.
_LEAST_WIDTH = 3.5
# Under this probability of a streak, crisp lights are the disks of defocus.
_EVEN_CHANCE = 0.5
# At night, at most this share of the map's weight lies away from lights.
_MOST_UNLIT = 0.25


def without_streaks(widths: WidthMap, plane: StoredImage, white: float) -> WidthMap | None:
    """Return a picture's map with its lights taken for streaks, and for no subject, or None if they are none.

    The subject of a panned shot has other sharp cells, and stays the subject.
    """
    is_soft = widths.subject_width > SHARP_WIDTH and widths.streak_chance > _EVEN_CHANCE
    agree = lamps_agree(plane, white)
    if not (agree or is_soft):
        return None
    is_misled = box_count(_lit_cells(widths, plane, white), _MISLED) > 0
    rest = replace(widths, weights=np.where(is_misled, 0, widths.weights))
    if not agree:
        # At night, what seems sharper than the lights is the grain of the dark.
        is_night = rest.weights.sum() < _MOST_UNLIT * widths.weights.sum()
        return replace(widths, has_light_streaks=True) if is_night else None
    is_plainly_shaken = widths.streak_chance > SURE_STREAK and widths.background_width > MILD_WIDTH
    if is_plainly_shaken and rest.is_telling and rest.subject_width < SHARP_WIDTH:
        # Dimmer streaks are all over it.
        return replace(widths, weights=np.where(widths.widths > SHARP_WIDTH, widths.weights, 0))
    return rest


def lamps_agree(plane: StoredImage, white: float) -> bool:
    """Tell whether they show one long streak."""
    excerpt = Excerpt.chosen(plane, informative_region, white)
    grey = Grey.of(excerpt.image, excerpt.ceiling, linear=True)
    kernels, confidence = light_streaks.streak_kernels(grey, largest_kernel(grey.values.shape), count=1)
    return confidence >= _LEAST_CONFIDENCE and Kernel(kernels[0]).width >= _LEAST_WIDTH


def _lit_cells(widths: WidthMap, plane: StoredImage, white: float) -> Mask:
    rows, columns = widths.weights.shape
    small = plane.binned(max(plane.size[0] // rows // _CELL, 1))
    lit = light_streaks.lights_in(small.patch(WHOLE, small.display_units(white)).image[:3].mean(axis=0))
    side = min(len(lit) // rows, lit.shape[1] // columns)
    return np.asarray(lit[: rows * side, : columns * side].reshape(rows, side, columns, side).any(axis=(1, 3)))
