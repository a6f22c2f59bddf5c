"""Decide on the blur by the result: kernels from every source are tried on the picture."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.kernels import Kernel
from tvcli.core.model import SURE_EVIDENCE, BlurEstimate, Origin, Sought
from tvcli.core.runtime.threads import map_threads
from tvcli.core.specs import parse_blur
from tvcli.estimate.blind import selection
from tvcli.estimate.blind.blur_map import STREAK_CHANCE
from tvcli.estimate.blind.selection import Gauging
from tvcli.estimate.blind.shape import best_likeness, centred, core_share, without_specks
from tvcli.estimate.blind.sources import ink, lamps
from tvcli.estimate.blind.sources.families import defocus, softness, streak
from tvcli.estimate.blind.sources.search import LEAST_SCORE
from tvcli.estimate.blind.verdicts import found_blur, no_blur
from tvcli.estimate.camera.evidence import Evidence
from tvcli.estimate.camera.excerpt import Excerpt
from tvcli.estimate.camera.judge import NONE, Candidate, Judge
from tvcli.estimate.camera.scene import Scene
from tvcli.estimate.camera.trial import Grey

# The share of a kernel in 3×3 pixels that is a good lens's, as a Gaussian of σ 0.85 has.
_SHARP_CORE = 0.86
# In pixels: what the gauge reads in a sharp photograph. A Gaussian leaves that, and is no narrower itself.
_OWN_WIDTH = 0.5
# Widths of kernels over the gauged one, by trial on test pictures: the least of a true disk, and of one that is
# beyond doubt; and the most of any other kernel, unless the gauge saw a streak.
_NARROWEST_DISK = 0.72
_NARROW_DISK = 0.92
_WIDEST_IF_ROUND = 2.2
# The share of a free-form kernel's peak that is tried as a haze, and taken off.
_HAZE = 0.1
# In dB: what a free-form kernel's freedom can win on a page whose blur has a formula.
_FREE_FORM = 0.75
_LARGEST_ON_PAGES, _SAME = 61, 0.92
# No estimate is trusted more than this, as noise over the picture's range. A shake that edges give is
# rougher the wider the picture is, as the camera turns too.
_LEAST_ERROR, _SIDES, _ERRORS_BY_SIDE = 0.005, (256, 640), (0.006, 0.014)


def choose(
    excerpt: Excerpt,
    found: Sequence[tuple[Scene, Array]],
    scenes: Sequence[Scene],
    largest: int,
    sought: Sought,
    gauging: Gauging,
) -> BlurEstimate:
    """Return the best kernel for a picture that the gauge found blurred.

    Args:
        excerpt: The part of the picture to go by.
        found: Its free-form kernels, each with the scene that it was fitted to.
        scenes: The excerpt in each possible light.
        largest: The longest side of a kernel.
        sought: The kinds of kernel that may win.
        gauging: What the gauge read.
    """
    judge, lights = Judge(excerpt), [scene.linear for scene in scenes]
    streaks = from_lamps(excerpt, judge, largest) if lights[-1] and sought.admits(Origin.LIGHT_STREAKS) else []
    best = _of_page(excerpt, judge, scenes[0], Candidate(centred(found[0][1])), largest, light_ink=not streaks)
    least_error = _LEAST_ERROR
    if best is None or not sought.admits(best.origin):
        by_edges = [each for each in from_edges(found, scenes, gauging, largest) if sought.admits(each.origin)]
        if sought is not Sought.SHAKE:
            by_edges = _credible(by_edges, judge, gauging)
        if sought is Sought.ANY:
            by_edges = [each for each in by_edges if not scenes[0].is_too_steep_for(each.taps)]
        if not by_edges + streaks:
            return no_blur("the picture has edges that are too steep for any kernel")
        best = selection.best(judge, by_edges + streaks, gauging)
        if gauging.streak_chance < STREAK_CHANCE and not _is_supported(best, judge):
            return no_blur("no kernel makes the picture better")
        if best.origin is Origin.SHAKE:
            least_error = float(np.interp(max(excerpt.image.shape), _SIDES, _ERRORS_BY_SIDE))
    error = math.hypot(judge.allowance(best), least_error * judge.grey(1, False).span)
    blur = found_blur(best.taps, best.origin, best.spec, linear=best.linear, error=error)
    return replace(blur, model=replace(blur.model, evidence=selection.evidence(judge, best, best.reduction)))


def from_edges(
    found: Sequence[tuple[Scene, Array]], scenes: Sequence[Scene], gauging: Gauging, largest: int
) -> list[Candidate]:
    """Return the shake, with and without haze, the formulas near it and the gauged Gaussian, in every light."""
    shake = centred(found[-1][1])
    clear = centred(without_specks(np.maximum(shake - _HAZE * shake.max(), 0)))
    kernels = [Candidate(shake), Candidate(clear), *_formulas(scenes, shake, largest, gauging.width)]
    sigma = math.sqrt(max(gauging.width**2 - _OWN_WIDTH**2, _OWN_WIDTH**2))
    kernels.append(_named(f"G({round(min(sigma, largest / 6), 2):g})", Origin.SOFTNESS))
    return [replace(each, linear=scene.linear) for each in kernels for scene in scenes]


def _credible(candidates: list[Candidate], judge: Judge, gauging: Gauging) -> list[Candidate]:
    """Leave out what the gauge contradicts. It reads the width of a round blur well, and that of a streak too low."""
    bells = [each for each in candidates if each.origin is Origin.SOFTNESS]

    def is_credible(candidate: Candidate) -> bool:
        ratio, at = Kernel(candidate.taps).width / gauging.width, candidate.reduction
        if candidate.origin is not Origin.DEFOCUS:
            may_be_wide = gauging.streak_chance > STREAK_CHANCE or judge.score(candidate, at) > SURE_EVIDENCE
            return ratio < _WIDEST_IF_ROUND or may_be_wide
        # A narrow disk pleases the critic under any softness, so it must also outscore the Gaussian.
        if _NARROWEST_DISK <= ratio < _NARROW_DISK:
            return judge.score(candidate, at) > max(judge.score(bell, at) for bell in bells)
        return ratio >= _NARROW_DISK

    return list(filter(is_credible, candidates))


def _is_supported(candidate: Candidate, judge: Judge) -> bool:
    """Tell whether the likelihood, the lamps or the critic prefers a kernel to none."""
    at = candidate.reduction
    is_likely = selection.evidence(judge, candidate, at) > LEAST_SCORE
    return is_likely or judge.quality(candidate, at) > judge.quality(NONE, at)


def _named(spec: str, origin: Origin, linear: bool = False) -> Candidate:
    return Candidate(parse_blur(spec).kernel.taps, linear, spec, origin=origin)


def _formulas(scenes: Sequence[Scene], shake: Array, largest: int, width: float | None = None) -> list[Candidate]:
    """Return the likeliest streak and disk, each in its likeliest light. `width` is the gauged one, if any."""

    def fitted(scene: Scene) -> list[tuple[float, str, bool]]:
        evidence = Evidence(scene, largest)
        specs = (streak(evidence, shake, largest), defocus(evidence, shake, largest, width))
        return [(evidence.spectral_score(parse_blur(spec).kernel.taps), spec, scene.linear) for spec in specs]

    likeliest = map(max, zip(*map_threads(fitted, scenes), strict=True))
    return [
        _named(spec, origin, linear)
        for (_, spec, linear), origin in zip(likeliest, (Origin.MOTION, Origin.DEFOCUS), strict=True)
    ]


def from_lamps(excerpt: Excerpt, judge: Judge, largest: int) -> list[Candidate]:
    """Return the kernel that the lamps show, if there are any."""
    grey = Grey.of(excerpt.image, excerpt.ceiling, linear=True)
    kernels, belief = lamps.streak_kernels(grey, largest, 3)
    if not kernels:
        return []

    def merit(candidate: Candidate, reduction: int) -> float:
        # Clipped lamps refute even their own kernel, so the likelihood has no say.
        return judge.quality(candidate, reduction)

    first = judge.best([Candidate(taps, True, belief=belief, origin=Origin.LIGHT_STREAKS) for taps in kernels], merit)
    return [judge.best([first, replace(first, taps=lamps.fitted_to_lamps(grey, first.taps))], merit)]


def _of_page(
    excerpt: Excerpt, judge: Judge, scene: Scene, shake: Candidate, largest: int, light_ink: bool
) -> Candidate | None:
    """Two tones are surer evidence than the judge has, so only a formula that resembles their kernel may replace it."""
    page = ink.as_page(Grey.of(excerpt.image, excerpt.ceiling, scene.linear), light_ink)
    starts = [shake.taps] if shake.reduction == 1 else []
    if page is None or (taps := ink.of_page(page, starts, min(largest, _LARGEST_ON_PAGES))) is None:
        return None
    inked = Candidate(taps, scene.linear, None, _FREE_FORM, origin=Origin.TEXT)
    formulas = [_named(softness(taps), Origin.SOFTNESS, scene.linear), *_formulas([scene], taps, largest)]
    alike = (
        each for each in formulas if best_likeness(each.taps, taps) > _SAME and core_share(each.taps) < _SHARP_CORE
    )
    return judge.best([inked, *alike])
