"""A lamp's streak is thin, and so reads as a sharp subject, though it is the blur itself."""

from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Mask
from tvcli.core.filters import box_count
from tvcli.core.image import WHOLE, StoredImage
from tvcli.core.kernels import Kernel
from tvcli.estimate.blind.blur_map import BlurMap
from tvcli.estimate.blind.sources import lamps
from tvcli.estimate.blind.sources.search import largest_kernel
from tvcli.estimate.camera.excerpt import Excerpt
from tvcli.estimate.camera.region import informative_region
from tvcli.estimate.camera.trial import Grey

# The constants of this module were set by trial, on simulated night scenes and on sharp training and test pictures.

# In pixels: about the side of a cell of the map when lights are sought in it.
_CELL = 16
# In cells: how far from a light the gauge is misled by it.
_MISLED = 1
# Lamps agree on a streak from this belief on.
_LEAST_BELIEF = 0.5
# In pixels: glints and fine patterns agree too, but on a kernel of less than this width.
_LEAST_WIDTH = 3.5


def without_streaks(widths: BlurMap, plane: StoredImage, white: float) -> BlurMap | None:
    """Return a picture's map without the cells near its lights, or None unless those agree on a long streak.

    The subject of a panned shot has other sharp cells, and stays the subject.
    """
    excerpt = Excerpt.chosen(plane, informative_region, white)
    grey = Grey.of(excerpt.image, excerpt.ceiling, linear=True)
    kernels, belief = lamps.streak_kernels(grey, largest_kernel(grey.values.shape), count=1)
    if belief < _LEAST_BELIEF or Kernel(kernels[0]).width < _LEAST_WIDTH:
        return None
    is_misled = box_count(_lit_cells(widths, plane, white), _MISLED) > 0
    return replace(widths, weights=np.where(is_misled, 0, widths.weights))


def _lit_cells(widths: BlurMap, plane: StoredImage, white: float) -> Mask:
    rows, columns = widths.weights.shape
    small = plane.binned(max(plane.size[0] // rows // _CELL, 1))
    lit = lamps.lights_in(small.patch(WHOLE, small.display_units(white)).image[:3].mean(axis=0))
    side = min(len(lit) // rows, lit.shape[1] // columns)
    return np.asarray(lit[: rows * side, : columns * side].reshape(rows, side, columns, side).any(axis=(1, 3)))
