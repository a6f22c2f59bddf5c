"""Estimate the blur of a picture from the picture alone."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from tvcli.core.arrays import Array
from tvcli.core.image import StoredImage
from tvcli.core.kernels import Kernel, disk
from tvcli.core.model import (
    CREDIBLE_SCORE,
    LIKELY_STREAK,
    MILD_WIDTH,
    SURE_STREAK,
    UNBLURRED,
    BlurEstimate,
    ForwardModel,
    Origin,
    Sought,
)
from tvcli.core.runtime.engine import compiled
from tvcli.estimate.blur import scale, selection, verdicts
from tvcli.estimate.blur.assessment import NO_KERNEL, Assessor, WidthReading
from tvcli.estimate.blur.candidates import candidates_of
from tvcli.estimate.blur.excerpt import Excerpt
from tvcli.estimate.blur.finest import FinestDetail
from tvcli.estimate.blur.kernel_error import error_of
from tvcli.estimate.blur.scene import Scene
from tvcli.estimate.blur.sources.search import free_forms, largest_kernel
from tvcli.estimate.blur.streaks import lamps_agree, without_streaks
from tvcli.estimate.blur.varying import with_regions
from tvcli.estimate.blur.width_map import SHARP_WIDTH, SMALLEST_SIDE, WidthMap, map_blur, map_samples
from tvcli.estimate.blur.windows import informative_region, inside_border

# In pixels: a lens's softness is no wider. By trial.
_WIDEST_SOFTNESS = 3.0
# A blur has at least this share of the width that is read. By trial.
_LEAST_TRUE_WIDTH = 0.8
# A kernel with less than this share of the measured width does not explain the blur. By trial.
_LEAST_EXPLAINED = 0.25

_NO_EDGES = verdicts.no_blur("the picture has no edges to tell by")
_ONLY_STREAKS = verdicts.no_blur("the lights look streaked, but the rest of the picture does not", streak_chance=1.0)


def blur_of(
    plane: StoredImage,
    white: float,
    lights: Sequence[bool],
    *,
    sought: Sought = Sought.ANY,
    with_networks: bool = True,
    may_reduce: Callable[[], bool] = lambda: True,
    by_region: bool = True,
    exposure: float | None = None,
) -> BlurEstimate:
    """Estimate a picture's blur.

    A kernel is non-negative and of odd size, with its centroid in the middle. It is the identity if none was found.

    Args:
        plane: The picture.
        white: The stored value of white.
        lights: The values that the model's `linear` may take.
        sought: The kind of blur that the user expects.
        with_networks: Networks may measure the blur's width, and help to choose between kernels.
        may_reduce: Tells whether a wide blur may be given for a reduced picture.
        by_region: A shake may vary over the picture.
        exposure: In seconds, if it is known.
    """
    inside = plane.part(inside_border(plane.pixels))
    if min(inside.size) < SMALLEST_SIDE:
        return verdicts.no_blur("the picture is too small to tell")
    with compiled():
        if not with_networks:
            finest = FinestDetail.of(inside, white, SURE_STREAK) if sought is Sought.ANY else None
            return _kernel_of(plane, white, lights, sought, finest) or _NO_EDGES
        # Samples read wider than the whole does, and can only decide to leave a picture alone.
        samples = map_samples(inside, white) if sought is Sought.ANY else None
        if samples and samples.is_telling and samples.subject_width < SHARP_WIDTH and not lamps_agree(inside, white):
            return _sharp(samples)
        widths = map_blur(inside, white, exposure)
        if not widths.is_telling:
            return _NO_EDGES
        has_sharper_part = widths.subject_width < max(SHARP_WIDTH, widths.typical_width)
        if sought is Sought.ANY and has_sharper_part and (rest := without_streaks(widths, inside, white)):
            if not rest.is_telling or rest.subject_width < SHARP_WIDTH:
                return replace(_ONLY_STREAKS, widths=widths.where_known)
            widths = rest
        if sought is Sought.ANY and widths.subject_width < SHARP_WIDTH:
            return replace(_sharp(widths), widths=widths.where_known)

        streak_chance = max(widths.streak_chance, SURE_STREAK * widths.has_light_streaks)
        if sought is not Sought.ANY:
            streak_chance = float(sought is Sought.SHAKE)
        is_streak = streak_chance > LIKELY_STREAK
        # Whoever names the kind of blur has seen it, whatever else is sharp.
        finest = FinestDetail.of(inside, white, streak_chance) if sought is Sought.ANY else None
        has_subject = sought is Sought.ANY and not is_streak and widths.subject_width < widths.typical_width
        is_surely_subject = has_subject and (finest is None or finest.refutes(_kindest(widths.typical_width)))
        width = widths.subject_width if is_surely_subject else widths.typical_width
        unexplained = finest.unexplained_by(_kindest(width)) if finest else 0.0
        is_width_refuted = bool(finest and unexplained > finest.most_unexplained)
        check = verdicts.check_figures(unexplained)
        if is_width_refuted and not is_streak:
            return replace(verdicts.looks_sharp(has_soft_parts=True), check=check, widths=widths.where_known)

        factor, guess = scale.reduction_for(plane, white, widths, width, sought) if may_reduce() else (1, None)
        small, blur = plane.binned(factor), UNBLURRED
        # Under a subject that is sharper than the rest, a search finds the kernel of the background.
        if not is_surely_subject:
            reading = WidthReading(width / factor, widths.streak_chance)
            found = _kernel_of(small, white, lights, sought, finest, factor, reading, guess)
            if found is None:
                return _NO_EDGES
            blur = found
        if has_subject and not _is_plain_streak(blur):
            blur, width, factor = UNBLURRED, widths.subject_width, 1
        # Regions are fitted to edges, which clipped streaks mislead.
        if by_region and blur.origin in (Origin.SHAKE, Origin.TEXT, Origin.MOTION):
            blur = with_regions(blur, small, white)
    model = replace(blur.model, width=width / factor, streak_chance=streak_chance, everywhere=sought is not Sought.ANY)
    blur = replace(verdicts.at_full_size(model, blur.origin, blur.name, factor), widths=widths.where_known)
    # A Gaussian is what fits when nothing does, clouds included.
    is_guess = blur.origin is Origin.SOFTNESS and width > _WIDEST_SOFTNESS and model.evidence < CREDIBLE_SCORE
    lacks_kernel = model.kernel.is_identity and (width > MILD_WIDTH or is_width_refuted)
    if (is_guess or lacks_kernel) and not model.everywhere:
        return verdicts.left(replace(blur, check=check), "its shape is unknown")
    return blur


def _sharp(widths: WidthMap) -> BlurEstimate:
    return verdicts.looks_sharp(has_soft_parts=widths.background_width > 2 * SHARP_WIDTH)


def _is_plain_streak(blur: BlurEstimate) -> bool:
    """Tell whether a kernel overrules the map's sharper subject, which may be edges that run along a streak."""
    return blur.origin is Origin.MOTION or (blur.origin is Origin.SHAKE and blur.model.evidence > selection.SURE_SCORE)


def _kindest(width: float) -> Array:
    """Return the round kernel that leaves the most detail, of all that may have been read as this wide."""
    return disk(2 * _LEAST_TRUE_WIDTH * width)


def _kernel_of(
    plane: StoredImage,
    white: float,
    lights: Sequence[bool],
    sought: Sought,
    finest: FinestDetail | None,
    factor: int = 1,
    reading: WidthReading | None = None,
    guess: Array | None = None,
) -> BlurEstimate | None:
    """Search the picture's best part for a kernel, if it has edges. Without networks there is no `reading`.

    A `guess` at the kernel is tried too. If the `finest` detail, from before the picture was reduced by `factor`,
    refutes the best kernel, the next is tried.
    """
    excerpt = Excerpt.chosen(plane, informative_region, white)
    largest = largest_kernel(excerpt.image.shape[1:])
    scenes = [scene for linear in lights if (scene := Scene.of(excerpt.image, excerpt.known, linear=linear))]
    if not scenes or scenes[0].linear != lights[0]:
        return None
    # The gaps that a screen leaves in the spectrum would pass for a kernel's.
    if scenes[0].is_screen and sought is Sought.ANY:
        return UNBLURRED if reading else verdicts.no_blur("the picture is mostly a regular pattern")
    assessor = Assessor(excerpt, with_networks=reading is not None, reading=reading)
    candidates = candidates_of(assessor, scenes, free_forms(scenes, largest), largest, sought, guess)
    best = selection.best(assessor, candidates)
    while finest and best is not NO_KERNEL and finest.refutes(best.taps, factor):
        candidates = [NO_KERNEL, *(each for each in candidates if each not in (best, NO_KERNEL))]
        best = selection.best(assessor, candidates)
    if best is NO_KERNEL or (reading and Kernel(best.taps).width < _LEAST_EXPLAINED * reading.width):
        return verdicts.no_blur("no kernel makes the picture better")
    evidence = max(assessor.evidence(best, best.reduction).score, best.confidence * selection.SURE_SCORE)
    model = ForwardModel(Kernel(best.taps), best.linear, error_of(assessor, best), evidence=evidence)
    return verdicts.found_blur(model, best.origin, best.spec)
