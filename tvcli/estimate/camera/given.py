"""A kernel that the user gave: whether it acted on light, and how far to trust it."""

from collections.abc import Sequence
from dataclasses import replace

from tvcli.core.image import StoredImage
from tvcli.core.kernels import Kernel
from tvcli.core.model import ForwardModel, Origin
from tvcli.estimate.camera import selection
from tvcli.estimate.camera.assessment import Assessor, Candidate
from tvcli.estimate.camera.excerpt import Excerpt
from tvcli.estimate.camera.region import busiest_window
from tvcli.estimate.camera.selection import Case

# In pixels: the side of the part that the kernel is tried on.
_SIDE = 256
# A picture says too little if it is smaller than this, in pixels or in lengths of the kernel. By trial.
_SMALLEST_SIDE = 96
_FEWEST_LENGTHS = 3
# Or if it has a smaller share of known samples.
_LEAST_KNOWN = 0.9
# Over the picture's range. Beyond it the critic has no experience, and the noise hides any misfit.
_MOST_NOISE = 0.04


def checked(model: ForwardModel, plane: StoredImage, white: float, lights: Sequence[bool]) -> ForwardModel:
    """Return the model in the best of these `lights`, with its error. `white` is the stored value of white."""
    assessor = assessor_for(model.kernel, plane, white)
    if assessor is None:
        return model
    variants = [Candidate(model.kernel.taps, Origin.GIVEN, linear) for linear in lights]
    found = selection.model_of(assessor, selection.best(assessor, variants, Case.GIVEN), Case.GIVEN)
    return replace(model, linear=found.linear, error=found.error)


def assessor_for(kernel: Kernel, plane: StoredImage, white: float) -> Assessor | None:
    """Return what tries a kernel on the picture, unless that can tell nothing."""
    is_small = min(plane.size) < max(_SMALLEST_SIDE, _FEWEST_LENGTHS * max(kernel.taps.shape))
    if is_small or plane.known_count < _LEAST_KNOWN * plane.pixels.size:
        return None
    reduction = Candidate(kernel.taps, Origin.GIVEN).reduction
    excerpt = Excerpt.chosen(plane, lambda pixels: busiest_window(pixels.transpose(2, 0, 1), _SIDE * reduction), white)
    assessor = Assessor(excerpt, side=_SIDE)
    grey = assessor.grey(reduction, False)
    if grey.noise > _MOST_NOISE * grey.span or (excerpt.known is not None and excerpt.known.mean() < _LEAST_KNOWN):
        return None
    return assessor
