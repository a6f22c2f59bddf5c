"""Estimate the blur of a picture from the picture alone."""

from collections.abc import Sequence
from dataclasses import replace

from tvcli.core.image import StoredImage
from tvcli.core.model import BlurEstimate, Origin
from tvcli.core.runtime.engine import compiled
from tvcli.estimate.blind import contest, likelihood
from tvcli.estimate.blind.regions import with_regions
from tvcli.estimate.blind.sources.search import free_forms
from tvcli.estimate.blind.verdicts import no_blur
from tvcli.estimate.camera.excerpt import Excerpt
from tvcli.estimate.camera.region import informative_region
from tvcli.estimate.camera.scene import Scene

_SMALLEST_SIDE = 48
_LARGEST_KERNEL = 161


def blur_of(
    plane: StoredImage, white: float, lights: Sequence[bool], *, with_critic: bool, by_region: bool
) -> BlurEstimate:
    """Estimate a picture's blur.

    Args:
        plane: The picture.
        white: The stored value of white.
        lights: The values that the model's `linear` may take.
        with_critic: The quality network may help to choose between kernels.
        by_region: A shake may vary over the picture.
    """
    excerpt = Excerpt.chosen(plane, informative_region, white)
    blur = estimate_blur(excerpt, lights, with_critic=with_critic)
    # Regions are fitted to edges, which clipped streaks mislead.
    if by_region and blur.origin in (Origin.SHAKE, Origin.MOTION):
        blur = with_regions(blur, plane, white)
    return replace(blur, model=replace(blur.model, error=blur.model.error * excerpt.scale))


def estimate_blur(
    excerpt: Excerpt, lights: Sequence[bool] = (False, True), *, with_critic: bool = True
) -> BlurEstimate:
    """Return a blur whose error is in the excerpt's units. `lights` has True if it may be linear, and False if stored.

    The kernel is non-negative and of odd size, with its centroid in the middle. It is the identity when the picture is
    sharp or no blur improves it.
    """
    if min(excerpt.image.shape[1:]) < _SMALLEST_SIDE:
        return no_blur("the picture is too small to tell")
    largest = min(min(excerpt.image.shape[1:]) // 4, _LARGEST_KERNEL) | 1
    with compiled():
        scenes = [scene for linear in lights if (scene := Scene.of(excerpt.image, excerpt.known, linear=linear))]
        if not scenes or scenes[0].linear != lights[0]:
            return no_blur("the picture has no edges to tell by")
        found = free_forms(scenes, largest)
        return contest.choose(excerpt, found, scenes, largest) if with_critic else likelihood.choose(found, largest)
