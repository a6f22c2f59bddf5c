"""A shake that varies over the picture, as a turning camera's does: one kernel for each cell (Hirsch et al. 2011)."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.image import StoredImage, Window
from tvcli.core.kernels import Kernel
from tvcli.core.model import CREDIBLE_SCORE, BlurEstimate
from tvcli.core.resampling import reduced_kernel
from tvcli.core.runtime.threads import map_threads
from tvcli.estimate.blur.excerpt import Excerpt
from tvcli.estimate.blur.likelihood import Likelihood
from tvcli.estimate.blur.scene import Scene
from tvcli.estimate.blur.shape import centred, likeness
from tvcli.estimate.blur.sources.pyramid import descend, level_for, seed

Cell = tuple[int, ...]

# The constants of this module were set by trial, on simulated shots and on test pictures.

# The least side of a cell, in pixels and in lengths of the kernel.
_CELL = 190
_CELL_LENGTHS = 4
# The same for the window that its kernel is fitted on.
_WINDOW = 256
_WINDOW_LENGTHS = 6
# The most cells along a side.
_MOST_CELLS = 5
# The score by which a cell's own kernel must lead the others.
_OWN = 0.01
# Where the typical kernel scores this in four cells far apart, it is enough. Rolls of 0.3° leave one under 0.07.
_ENOUGH = 0.1
# The score that those four cells far apart must gain on average for any more to be sought.
_VARYING = 0.025
# A first cell whose kernel scores less is searched from nothing too.
_SURE = 0.18
# How much longer than the typical kernel a cell's may be.
_LONGER = 2
# A kernel that is less like its neighbours was fitted to the scene's own pattern.
_RELATED = 0.3


class _Found(NamedTuple):
    taps: Array
    score: float
    gain: float


def with_regions(blur: BlurEstimate, plane: StoredImage, white: float) -> BlurEstimate:
    """Return the blur with a kernel for each cell, if those explain the picture clearly better."""
    typical = blur.model.kernel.taps
    length = max(typical.shape)
    rows, columns = counts = [min(side // max(_CELL, _CELL_LENGTHS * length), _MOST_CELLS) for side in plane.size]
    if min(counts) < 2:
        return blur

    def likelihood_in(cell: Cell) -> tuple[Scene, Likelihood] | None:
        excerpt = Excerpt.of(plane, _window(cell, counts, plane.size, length), white)
        scene = Scene.of(excerpt.image, excerpt.known, linear=blur.model.linear)
        return (scene, Likelihood(scene, _largest(typical))) if scene else None

    def own(cell: Cell, others: list[Array], afresh: bool) -> _Found:
        seen = probed[cell] if afresh else likelihood_in(cell)
        return _best_in(*seen, typical, others, afresh) if seen else _Found(typical, 0.0, 0.0)

    probes = list(product(*((count // 4, count - 1 - count // 4) for count in counts)))
    probed = dict(zip(probes, map_threads(likelihood_in, probes), strict=True))
    if all(likelihood.score(typical) > _ENOUGH for _, likelihood in filter(None, probed.values())):
        return blur
    found = dict(zip(probes, map_threads(lambda cell: own(cell, [], True), probes), strict=True))
    if np.mean([each.gain for each in found.values()]) < _VARYING:
        return blur
    # Outwards from the cells that are done, each starts from the best of its neighbours' kernels.
    while todo := [cell for cell in product(range(rows), range(columns)) if cell not in found and _near(cell, found)]:
        found.update(zip(todo, map_threads(lambda cell: own(cell, _near(cell, found), False), todo), strict=True))
    regions = tuple(tuple(Kernel(found[row, column].taps) for column in range(columns)) for row in range(rows))
    return replace(blur, model=replace(blur.model, regions=regions))


def _near(cell: Cell, found: dict[Cell, _Found]) -> list[Array]:
    return [each.taps for other, each in found.items() if np.abs(np.subtract(cell, other)).sum() == 1]


def _window(cell: Cell, counts: list[int], size: tuple[int, ...], length: int) -> Window:
    spans = []
    for index, count, side in zip(cell, counts, size, strict=True):
        reach = min(max(_WINDOW, _WINDOW_LENGTHS * length, min(side // count, 2 * _WINDOW)), side)
        start = min(max(round((index + 0.5) * side / count - reach / 2), 0), side - reach)
        spans.append(slice(start, start + reach))
    return spans[0], spans[1]


def _largest(typical: Array) -> int:
    return int(_LONGER * max(typical.shape) + 7)


def _best_in(scene: Scene, likelihood: Likelihood, typical: Array, others: list[Array], afresh: bool) -> _Found:
    """Return the best of the known kernels and of those fitted to this scene, and its gain over the typical one."""
    largest = _largest(typical)
    scored = [(likelihood.score(taps), taps) for taps in (typical, *others)]
    plain, (score, taps) = scored[0][0], max(scored, key=lambda pair: pair[0])
    fits = [descend(scene, reduced_kernel(taps, 4).astype(np.float32), 4, 0, largest)]
    if likelihood.score(fits[0]) < (_SURE if afresh else CREDIBLE_SCORE):
        fits.append(descend(scene, seed(0.45), level_for(largest / 2) + 1, 0, largest))
    for fit in map(centred, fits):
        is_plausible = afresh or max(likeness(fit, other) for other in others) > _RELATED
        if is_plausible and (own := likelihood.score(fit)) > max(score + _OWN, CREDIBLE_SCORE):
            score, taps = own, fit
    return _Found(taps, score, score - plain if score > CREDIBLE_SCORE else 0.0)
