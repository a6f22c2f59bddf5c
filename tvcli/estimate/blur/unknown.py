"""Estimate the blur of a picture from the picture alone."""

from collections.abc import Sequence
from dataclasses import replace

from tvcli.core.arrays import Array
from tvcli.core.image import StoredImage
from tvcli.core.kernels import Kernel
from tvcli.core.model import UNBLURRED, BlurEstimate, ForwardModel, Origin, Sought
from tvcli.core.runtime.engine import compiled
from tvcli.estimate.blur import scale, selection, verdicts
from tvcli.estimate.blur.assessment import NO_KERNEL, Assessor, WidthReading
from tvcli.estimate.blur.candidates import candidates_of
from tvcli.estimate.blur.excerpt import Excerpt
from tvcli.estimate.blur.kernel_error import error_of
from tvcli.estimate.blur.scene import Scene
from tvcli.estimate.blur.sources.search import free_forms, largest_kernel
from tvcli.estimate.blur.streaks import without_streaks
from tvcli.estimate.blur.varying import with_regions
from tvcli.estimate.blur.width_map import SMALLEST_SIDE, map_blur
from tvcli.estimate.blur.windows import informative_region, inside_border

# In pixels, as `width_map` has widths. A sharp photograph's own lens reads up to this. By trial on test pictures.
SHARP_WIDTH = 0.75

_NO_EDGES = verdicts.no_blur("the picture has no edges to tell by")
_ONLY_STREAKS = verdicts.no_blur("the lights look streaked, but the rest of the picture does not")


def blur_of(
    plane: StoredImage,
    white: float,
    lights: Sequence[bool],
    *,
    sought: Sought = Sought.ANY,
    with_networks: bool = True,
    may_reduce: bool = True,
    by_region: bool = True,
) -> BlurEstimate:
    """Estimate a picture's blur.

    A kernel is non-negative and of odd size, with its centroid in the middle. It is the identity if none was found.

    Args:
        plane: The picture.
        white: The stored value of white.
        lights: The values that the model's `linear` may take.
        sought: The kind of blur that the user expects.
        with_networks: Networks may measure the blur's width, and help to choose between kernels.
        may_reduce: A wide blur may be given for a reduced picture.
        by_region: A shake may vary over the picture.
    """
    inside = plane.part(inside_border(plane.pixels))
    if min(inside.size) < SMALLEST_SIDE:
        return verdicts.no_blur("the picture is too small to tell")
    with compiled():
        if not with_networks:
            return _kernel_of(plane, white, lights, sought, reading=None) or _NO_EDGES
        widths = map_blur(inside, white)
        if not widths.is_telling:
            return _NO_EDGES
        has_sharper_part = widths.subject_width < max(SHARP_WIDTH, widths.typical_width)
        if sought is Sought.ANY and has_sharper_part and (rest := without_streaks(widths, inside, white)):
            if not rest.is_telling or rest.subject_width < SHARP_WIDTH:
                return replace(_ONLY_STREAKS, widths=widths.where_known)
            widths = rest
        if sought is Sought.ANY and widths.subject_width < SHARP_WIDTH:
            sharp = verdicts.looks_sharp(has_soft_parts=widths.background_width > 2 * SHARP_WIDTH)
            return replace(sharp, widths=widths.where_known)

        is_streak = widths.is_streak if sought is Sought.ANY else sought is Sought.SHAKE
        # A shake blurs every depth alike.
        width = widths.subject_width if sought is Sought.ANY and not is_streak else widths.typical_width
        guess = None
        if not may_reduce:
            factor = 1
        elif is_streak:
            factor, guess = scale.reduction_for_streak(plane, white, width)
        elif sought is Sought.DEFOCUS:
            factor = scale.reduction_for_all_depths(plane, widths.background_width)
        else:
            factor = scale.reduction_for_round(plane, width)
        small = plane.binned(factor)
        reading = WidthReading(width / factor, widths.streak_chance)
        # Under a subject that is sharper than the rest, a search would find the kernel of the background.
        blur = UNBLURRED if width < widths.typical_width else _kernel_of(small, white, lights, sought, reading, guess)
        if blur is None:
            return _NO_EDGES
        # Regions are fitted to edges, which clipped streaks mislead.
        if by_region and blur.origin in (Origin.SHAKE, Origin.TEXT, Origin.MOTION):
            blur = with_regions(blur, small, white)
    model = replace(blur.model, width=width / factor, is_streak=is_streak, everywhere=sought is not Sought.ANY)
    blur = verdicts.at_full_size(model, blur.origin, blur.name, factor)
    return replace(blur, widths=widths.where_known)


def _kernel_of(
    plane: StoredImage,
    white: float,
    lights: Sequence[bool],
    sought: Sought,
    reading: WidthReading | None,
    guess: Array | None = None,
) -> BlurEstimate | None:
    """Search the picture's best part for a kernel, if it has edges. Without networks there is no `reading`.

    A `guess` at the kernel is tried too.
    """
    excerpt = Excerpt.chosen(plane, informative_region, white)
    largest = largest_kernel(excerpt.image.shape[1:])
    scenes = [scene for linear in lights if (scene := Scene.of(excerpt.image, excerpt.known, linear=linear))]
    if not scenes or scenes[0].linear != lights[0]:
        return None
    assessor = Assessor(excerpt, with_networks=reading is not None, reading=reading)
    candidates = candidates_of(assessor, scenes, free_forms(scenes, largest), largest, sought, guess)
    best = selection.best(assessor, candidates)
    if best is NO_KERNEL:
        return verdicts.no_blur("no kernel makes the picture better")
    evidence = selection.evidence_of(assessor.assess(best, best.reduction))
    model = ForwardModel(Kernel(best.taps), best.linear, error_of(assessor, best), evidence=evidence)
    return verdicts.found_blur(model, best.origin, best.spec)
