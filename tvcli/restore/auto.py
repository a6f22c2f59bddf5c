"""The automatic model: weighted least squares on the samples that can be trusted, hybrid TV, then texture."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, Shape, count
from tvcli.core.fidelities import L2
from tvcli.core.filters import box_mean
from tvcli.core.frames import Frame
from tvcli.core.plane import Patch
from tvcli.core.priors.blocks import SIDE
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.problem import Problem
from tvcli.estimate.survey import Survey
from tvcli.restore.passes.texture import with_holes_filled, with_texture
from tvcli.solvers.driver import solve

# The share of first-order TV. With little noise and no blur the prior only bridges holes, which curves do better.
_FIRST_ORDER, _FIRST_ORDER_IN_HOLES = 0.85, 0.2
# Colour differences cost this many times as much as differences in brightness.
_CHROMA = 2.5
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_TO_RGB = _OPPONENT.T / [1, _CHROMA, _CHROMA]
# The best weight falls with the noise about as variance to this power.
_TRUST = -0.7
_PHOTONS_TO_JUDGE = 100
# Noise below this, in natural units, may be the picture's own grain.
GRAIN = 0.02
# A highlight shows as a sample this bright, or as a few clipped ones that the fit exceeds by this much.
_STAR, _FEWEST_CLIPPED, _EXCESS = 2.0, 4, 0.03
_HIGHLIGHT_SPAN, _HIGHLIGHT_ITERATIONS = 60.0, 60


def relative_variance(patch: Patch, found: Survey) -> Array | None:
    """Return each sample's noise variance over the typical one, if they differ."""
    level = found.level
    if not level.gain:
        return None
    # Brightness judged from too few photons would give chance darkness the most weight, and dim the picture.
    reach = math.ceil(math.sqrt(_PHOTONS_TO_JUDGE) * level.gain / level.sigma / 2)
    return level.relative_variance(box_mean(patch.image, min(max(reach, 2), 12)))


def pose(patch: Patch, frame: Frame, kernel: Array, found: Survey, mu: float, isotropic: bool = True) -> Problem:
    """Pose the automatic model for a patch that is free of impulses."""
    weights = patch.weights
    if (variance := relative_variance(patch, found)) is not None:
        weights = variance**_TRUST * patch.counted
    # A photon count of zero is a measurement, not clipping.
    fidelity = L2(mu, -math.inf if found.level.gain else found.limits[0], found.limits[1])
    bridging = kernel.size == 1 and found.level.sigma < GRAIN and found.known_share < 1
    prior = TotalVariation(isotropic, _FIRST_ORDER_IN_HOLES if bridging else _FIRST_ORDER)
    problem = frame.problem(patch.image, weights, kernel, fidelity, prior)
    if len(patch.image) == 3 and kernel.ndim == 2:
        return replace(problem, blur=replace(problem.blur, colours=_TO_RGB))
    return problem


def past_highlights(problem: Problem, x: Array, sigma: float, tick: Callable[[], None]) -> Array | None:
    """If `x` shows lights far brighter than the rest of the picture, return a start that has their brightness.

    Until it has, their blur is explained by ringing. Penalties meant for a far wider range get there in few steps.
    """
    if problem.blur.is_identity or not (problem.data.max() > _STAR or _outshines_clipping(problem, x, sigma)):
        return None
    wide = replace(problem, start=x, span=_HIGHLIGHT_SPAN)
    return solve(wide, "adm", {}, tol=0, max_iter=_HIGHLIGHT_ITERATIONS, progress=lambda step: tick()).image


def _outshines_clipping(problem: Problem, x: Array, sigma: float) -> bool:
    assert isinstance(problem.fidelity, L2)
    clipped = problem.data >= problem.fidelity.ceiling
    if problem.weights is not None:
        clipped &= problem.weights > 0
    clumps = clipped[:, 1:] & clipped[:, :-1]
    if count(clumps[..., 1:] & clumps[..., :-1]) < _FEWEST_CLIPPED:
        return False
    excess = problem.blur.apply(x)[clipped] - problem.fidelity.ceiling
    return count(excess > _EXCESS + 3 * sigma) >= _FEWEST_CLIPPED


def finish(
    problem: Problem, x: Array, patch: Patch, frame: Frame, found: Survey, smooth: float, tick: Callable[[], None]
) -> Array:
    """Add texture to `x`, the solution of what `pose` gave."""
    sigma, levels = found.level.sigma * math.sqrt(smooth), None
    if (variance := relative_variance(patch, found)) is not None:
        levels = np.roll(frame.extend(variance.mean(axis=0)), -SIDE // 2, (0, 1)).astype(np.float32)
    if problem.blur.is_identity and patch.known is not None:
        x = with_holes_filled(problem, x, frame.embed(patch.known), sigma, tick)
    x = with_texture(problem, x, sigma, levels, tick)
    if found.level.gain and found.level.relative_variance(np.array(found.limits[0])) < 0.25:
        # The darkest samples have next to no noise, so they caught no photons, and nothing is darker.
        x = problem.blur.from_data(np.maximum(problem.blur.to_data(x), found.limits[0]))
    return x


def iterations(found: Survey, kernel: Array) -> int:
    """Return how many iterations settle the picture. A count, unlike a tolerance, treats every tile alike."""
    low_noise = max(math.log2(0.005 / found.level.sigma), 0)
    long_kernel = max(max(kernel.shape[-2:]) - 25, 0)
    return round((12 + 4 * low_noise + long_kernel / 6) / math.pow(max(found.known_share, 0.3), 0.7))


def effort(size: Shape, kernel: Array) -> float:
    """Return the factor on `iterations` for a picture of this size.

    The frame's edge settles last, and is more of a small picture. In a large one, the last iterations would cost
    seconds for about a tenth of a dB.
    """
    border = sum((reach - 1) / length for length, reach in zip(size, kernel.shape[-2:], strict=True))
    return min(1 + 6 * border, 2.5) * min(max(math.sqrt(1e6 / math.prod(size)), 0.55), 1)
