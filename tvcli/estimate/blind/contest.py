"""Decide on the blur by the result: kernels from every source, and no blur, are tried on the picture."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import BlurEstimate, Origin
from tvcli.core.runtime.threads import map_threads
from tvcli.core.specs import parse_blur
from tvcli.estimate.blind.shape import best_likeness, centred, core_share, likeness
from tvcli.estimate.blind.sources import ink, lamps
from tvcli.estimate.blind.sources.families import defocus, softness, streak
from tvcli.estimate.blind.verdicts import found_blur, looks_sharp, no_blur
from tvcli.estimate.camera.evidence import Evidence
from tvcli.estimate.camera.excerpt import Excerpt
from tvcli.estimate.camera.judge import NONE, UNLIKE, Candidate, Judge
from tvcli.estimate.camera.scene import Scene
from tvcli.estimate.camera.trial import Grey

# The share of a kernel in 3×3 pixels that is a good lens's, as a Gaussian of σ 0.85 has. From the second on, neither
# lamps nor ink can have misled the search.
_SHARP_CORE, _SURELY_SHARP_CORE = 0.86, 0.95
# With this much, a kernel has no shape to tell, only a width.
_SHAPELESS_CORE = 0.75
# Handicaps, in dB. Unless its own score is credible, a formula gets the last too, times how unlike the shake it is.
_FREE_FORM, _FORMULA, _STRANGE, _CREDIBLE = 3.0, 2.5, 10.0, 0.05
# A longer shake has more freedom: this is added for each step by which it is reduced.
_LONGER = 2.0
# By how like a Gaussian the shake is, the further handicap of the others. A narrower disk would please the critic.
_BELL_LEAD = (0.94, 0.98), (0.0, 2.5)
# The score that streaks stand for when they surely agree.
_STREAKS = 0.16
# In dB: the critic expects more of a sharp picture, and finds a true kernel less behind no blur than this.
_SHARP_QUALITY, _RUIN = 24.0, 9.0
_LARGEST_ON_PAGES, _SAME = 61, 0.92
# No estimate is trusted more than this, as noise over the picture's range. A shake that edges give is
# rougher the wider the picture is, as the camera turns too.
_LEAST_ERROR, _SIDES, _ERRORS_BY_SIDE = 0.005, (256, 640), (0.006, 0.014)


def choose(
    excerpt: Excerpt, found: Sequence[tuple[Scene, Array]], scenes: Sequence[Scene], largest: int
) -> BlurEstimate:
    """`scenes` show the picture in each possible light, and `found` has their free-form kernels."""
    core = core_share(found[0][1])
    if core >= _SURELY_SHARP_CORE:
        return looks_sharp()
    judge, lights = Judge(excerpt), [scene.linear for scene in scenes]
    shakes = [Candidate(centred(kernel), scene.linear) for scene, kernel in found]
    shakes = [replace(each, handicap=_FREE_FORM + _LONGER * (each.reduction - 1)) for each in shakes]
    streaks = _streaks(excerpt, judge, largest) if lights[-1] else []
    best = _of_page(excerpt, judge, scenes[0], shakes[0], largest, light_ink=not streaks)
    least_error = _LEAST_ERROR
    if best is None:
        by_edges = _by_edges(scenes, shakes, core, largest)
        by_edges = [each for each in by_edges if not scenes[0].is_too_steep_for(each.taps)]
        best = _winner(judge, [each for each in by_edges + streaks if core_share(each.taps) < _SHARP_CORE])
        if best is NONE and core < _SHARP_CORE and judge.quality(NONE, 1) < _SHARP_QUALITY:
            return no_blur()
        if best in by_edges and best.origin is Origin.SHAKE:
            least_error = float(np.interp(max(excerpt.image.shape), _SIDES, _ERRORS_BY_SIDE))
        if best in by_edges:
            best = judge.in_best_light(best, lights)
    if core_share(best.taps) >= _SHARP_CORE:
        return looks_sharp()
    error = math.hypot(judge.allowance(best), least_error * judge.grey(1, False).span)
    return found_blur(best.taps, best.origin, best.spec, linear=best.linear, error=error)


def _by_edges(scenes: Sequence[Scene], shakes: list[Candidate], core: float, largest: int) -> list[Candidate]:
    """Return the shakes and the formulas near them, as far as a kernel with this core has a shape."""
    bell = _softness(shakes[-1])
    if core >= _SHAPELESS_CORE:
        return [bell] if core < _SHARP_CORE else []
    lead = float(np.interp(likeness(bell.taps, shakes[-1].taps), *_BELL_LEAD))
    others = (*shakes, *_formulas(scenes, shakes[-1], largest))
    return [bell, *(replace(each, handicap=each.handicap + lead) for each in others)]


def _winner(judge: Judge, blurs: list[Candidate]) -> Candidate:
    """Return the best blur, or none. No likelihood makes up for a ruined picture."""
    best = judge.best([NONE, *blurs], UNLIKE)
    if judge.quality(best, best.reduction) < judge.quality(NONE, best.reduction) - _RUIN:
        return _winner(judge, [each for each in blurs if each is not best])
    return best


def _named(
    spec: str, origin: Origin, linear: bool, shake: Candidate, handicap: float = 0.0, score: float = 0.0
) -> Candidate:
    taps = parse_blur(spec).kernel.taps
    strangeness = (1 - likeness(taps, shake.taps)) * (score < _CREDIBLE)
    return Candidate(taps, linear, spec, handicap + _STRANGE * strangeness, origin=origin)


def _softness(shake: Candidate) -> Candidate:
    """Return the Gaussian nearest to the shake. It is not fitted to the likelihood, so has no handicap for that."""
    return _named(softness(shake.taps), Origin.SOFTNESS, shake.linear, shake)


def _formulas(scenes: Sequence[Scene], shake: Candidate, largest: int) -> list[Candidate]:
    """Return the likeliest streak and disk, each in its likeliest light."""

    def fitted(scene: Scene) -> list[tuple[float, str, bool]]:
        evidence = Evidence(scene, largest)
        specs = (family(evidence, shake.taps, largest) for family in (streak, defocus))
        return [(evidence.spectral_score(parse_blur(spec).kernel.taps), spec, scene.linear) for spec in specs]

    likeliest = map(max, zip(*map_threads(fitted, scenes), strict=True))
    return [
        _named(spec, origin, linear, shake, _FORMULA, score)
        for (score, spec, linear), origin in zip(likeliest, (Origin.MOTION, Origin.DEFOCUS), strict=True)
    ]


def _streaks(excerpt: Excerpt, judge: Judge, largest: int) -> list[Candidate]:
    """Return the kernel that the lamps show, if there are any."""
    grey = Grey.of(excerpt.image, excerpt.ceiling, linear=True)
    kernels, belief = lamps.streak_kernels(grey, largest, 3)
    if not kernels:
        return []
    first = judge.best(
        [Candidate(taps, True, None, _FREE_FORM, belief * _STREAKS, Origin.LIGHT_STREAKS) for taps in kernels]
    )
    return [judge.best([first, replace(first, taps=lamps.fitted_to_lamps(grey, first.taps))])]


def _of_page(
    excerpt: Excerpt, judge: Judge, scene: Scene, shake: Candidate, largest: int, light_ink: bool
) -> Candidate | None:
    """Two tones are surer evidence than the judge has, so only a formula that resembles their kernel may replace it."""
    page = ink.as_page(Grey.of(excerpt.image, excerpt.ceiling, scene.linear), light_ink)
    starts = [shake.taps] if shake.reduction == 1 else []
    if page is None or (taps := ink.of_page(page, starts, min(largest, _LARGEST_ON_PAGES))) is None:
        return None
    inked = Candidate(taps, scene.linear, None, _FREE_FORM / 4)
    formulas = [replace(each, handicap=0) for each in (_softness(inked), *_formulas([scene], inked, largest))]
    alike = (
        each for each in formulas if best_likeness(each.taps, taps) > _SAME and core_share(each.taps) < _SHARP_CORE
    )
    return judge.best([inked, *alike])
