"""The kernels that a picture may have, from every source."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.model import Origin, Sought
from tvcli.core.runtime.threads import map_threads
from tvcli.core.specs import parse_blur
from tvcli.estimate.blur.assessment import NO_KERNEL, Assessor, Candidate
from tvcli.estimate.blur.likelihood import Likelihood
from tvcli.estimate.blur.scene import Scene
from tvcli.estimate.blur.shape import best_likeness, centred, core_share, without_specks
from tvcli.estimate.blur.sources import light_streaks, text
from tvcli.estimate.blur.sources.families import defocus, softness, streak
from tvcli.estimate.blur.trial import Grey
from tvcli.networks.sharpening import WIDEST

# The constants of this module were set by trial, on simulated shots and on test pictures.

# In pixels: what the width network reads in a sharp photograph. A Gaussian leaves that, and is no narrower itself.
_OWN_WIDTH = 0.5
# The share of a free-form kernel's peak that is tried as a haze, and taken off.
_HAZE = 0.1
# How many lamps' streaks are tried.
_LAMPS_TRIED = 3
# Under this probability of a streak, as after a very short exposure, lights that agree are the scene's own.
_NO_STREAK = 0.2
# In pixels: the longest kernel that a page's two tones give.
_LARGEST_ON_PAGES = 61
# A page's colours stray from a line by at most this share of their deviation along it.
_OFF_LINE = 0.1
# A formula stands for a page's kernel from this correlation on.
_SAME = 0.92
# In dB of the quality network: the most by which its result may then be worse.
_FORMULA_LOSS = 1.0
# In dB of the same: under this, the two tones are not the print's, which has run together.
_LEAST_LEGIBLE = 9.0
# The share of a kernel in 3×3 pixels that is a good lens's, as a Gaussian of σ 0.85 has.
_SHARP_CORE = 0.86


def candidates_of(
    assessor: Assessor,
    scenes: Sequence[Scene],
    found: Sequence[Array],
    largest: int,
    sought: Sought,
    guess: Array | None = None,
) -> list[Candidate]:
    """Return the kernels of the `sought` kind.

    Having none is a candidate too, unless the user insists on a shake, or the blur is too wide for the sharpener
    and the edges' kernel is likelier than none.

    Args:
        assessor: It holds the part of the picture to go by.
        scenes: That part in each possible light.
        found: The free-form kernel of the first scene, and of any other that a convolution may explain better.
        largest: The longest side of a kernel.
        sought: The kinds of kernel that may win.
        guess: The kernel that a smaller copy of the picture gave. A long shake may show at only one scale.
    """
    of_lamps: list[Candidate] = []
    offered: list[Candidate] = []
    # The likelihood cannot weigh the kernels of lamps and pages.
    if assessor.with_networks:
        is_round = assessor.reading is not None and assessor.reading.streak_chance < _NO_STREAK and sought is Sought.ANY
        if scenes[-1].linear and sought.admits(Origin.LIGHT_STREAKS) and not is_round:
            of_lamps = _of_lamps(assessor, largest)
        offered = _of_page(assessor, scenes[0], centred(found[0]), largest, light_ink=not of_lamps)
    # Two tones are surer evidence than edges are.
    if not any(sought.admits(each.origin) for each in offered):
        offered = _of_edges(assessor, scenes, found, largest) + of_lamps
        if guess is not None:
            offered += [Candidate(centred(guess), Origin.SHAKE, scene.linear) for scene in scenes]
    offered = [each for each in offered if sought.admits(each.origin)]
    is_wide = assessor.reading is not None and assessor.reading.width > WIDEST
    # A formula is fitted to the likelihood itself, and so has some even in bare noise.
    free = (each for each in offered if each.origin is Origin.SHAKE)
    has_evidence = is_wide and any(assessor.evidence(each, each.reduction).score > 0 for each in free)
    return offered if sought is Sought.SHAKE or has_evidence else [NO_KERNEL, *offered]


def _of_edges(assessor: Assessor, scenes: Sequence[Scene], found: Sequence[Array], largest: int) -> list[Candidate]:
    """Return the shake, with and without haze, and the nearest line, disk and Gaussian, in every light."""
    shake = centred(found[-1])
    clear = centred(without_specks(np.maximum(shake - _HAZE * shake.max(), 0)))
    width = assessor.reading and assessor.reading.width
    kernels = [
        Candidate(shake, Origin.SHAKE),
        Candidate(clear, Origin.SHAKE),
        *_line_and_disk(scenes, shake, largest, width),
        _bell(shake, width, largest),
    ]
    return [replace(each, linear=scene.linear) for each in kernels for scene in scenes]


def _bell(free: Array, width: float | None, largest: int) -> Candidate:
    """Return the Gaussian of the measured `width`, or else the one nearest to a free-form kernel."""
    if width is None:
        return _named(softness(free), Origin.SOFTNESS)
    sigma = math.sqrt(max(width**2 - _OWN_WIDTH**2, _OWN_WIDTH**2))
    return _named(f"G({round(min(sigma, largest / 6), 2):g})", Origin.SOFTNESS)


def _named(spec: str, origin: Origin) -> Candidate:
    return Candidate(parse_blur(spec).kernel.taps, origin, spec=spec)


def _line_and_disk(scenes: Sequence[Scene], shake: Array, largest: int, width: float | None = None) -> list[Candidate]:
    """Return the likeliest of each, in any light. `width` is the measured one, if any."""

    def fitted(scene: Scene) -> list[tuple[float, str]]:
        likelihood = Likelihood(scene, largest)
        specs = (streak(likelihood, shake, largest), defocus(likelihood, shake, largest, width))
        return [(likelihood.spectral_score(parse_blur(spec).kernel.taps), spec) for spec in specs]

    (_, line), (_, disk) = map(max, zip(*map_threads(fitted, scenes), strict=True))
    return [_named(line, Origin.MOTION), _named(disk, Origin.DEFOCUS)]


def _of_lamps(assessor: Assessor, largest: int) -> list[Candidate]:
    """Return the streak that restores best, as it is and fitted to all lamps, if there are any."""
    grey = Grey.of(assessor.excerpt.image, assessor.excerpt.ceiling, linear=True)
    kernels, confidence = light_streaks.streak_kernels(grey, largest, _LAMPS_TRIED)
    if not kernels:
        return []
    streaks = [Candidate(taps, Origin.LIGHT_STREAKS, linear=True, confidence=confidence) for taps in kernels]
    reduction = max(each.reduction for each in streaks)
    first = streaks[int(np.argmax(map_threads(lambda each: assessor.quality(each, reduction), streaks)))]
    return [first, replace(first, taps=light_streaks.fitted_to_lamps(grey, first.taps))]


def _has_two_colours(image: Array) -> bool:
    """Tell whether the colours of (channels, rows, columns) lie on one line, as those between ink and paper do."""
    variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(image[:, ::3, ::3].reshape(len(image), -1))))
    return bool(variances[:-1].sum() <= _OFF_LINE**2 * variances[-1])


def _of_page(assessor: Assessor, scene: Scene, shake: Array, largest: int, *, light_ink: bool) -> list[Candidate]:
    """Return the kernel under which the picture has two tones, if there is one, and the formulas that resemble it."""
    if not _has_two_colours(assessor.excerpt.image):
        return []
    page = text.as_page(Grey.of(assessor.excerpt.image, assessor.excerpt.ceiling, scene.linear), light_ink)
    starts = [shake] if Candidate(shake, Origin.SHAKE).reduction == 1 else []
    if page is None or (taps := text.of_page(page, starts, min(largest, _LARGEST_ON_PAGES))) is None:
        return []
    formulas = [_named(softness(taps), Origin.SOFTNESS), *_line_and_disk([scene], taps, largest)]
    alike = [
        each for each in formulas if best_likeness(each.taps, taps) > _SAME and core_share(each.taps) < _SHARP_CORE
    ]
    bell = _bell(taps, assessor.reading and assessor.reading.width, largest)
    free, bell, *named = (
        replace(each, linear=scene.linear, confidence=1.0) for each in (Candidate(taps, Origin.TEXT), bell, *alike)
    )
    quality = assessor.quality(free, free.reduction)

    def rivals(formula: Candidate) -> bool:
        return assessor.quality(formula, free.reduction) > quality - _FORMULA_LOSS

    return [bell] if quality < _LEAST_LEGIBLE and rivals(bell) else [free, *filter(rivals, named)]
