"""First iterates in which the slowest parts have converged: the border, and lights far brighter than the rest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.core.domain import PaddedDomain
from tvcli.core.fidelities import L2
from tvcli.core.image import Patch
from tvcli.core.kernels import Kernel
from tvcli.core.problem import Problem
from tvcli.core.resampling import low_passed_kernel, reduced
from tvcli.solvers.driver import solve

# The constants of this module were tuned by trial.

# The solve at half scale: its iterations, and its β₂ in natural units.
_ITERATIONS = 16
_DATA_PENALTY = 20.0
# In pixels. A shorter kernel needs no such solve, and a smaller picture has no room for it.
_SHORTEST_KERNEL = 13
_SMALLEST_SIDE = 16
# In natural units: a highlight shows as a sample this bright, or as so many clipped ones that the fit exceeds by this.
_BRIGHT_LIGHT = 2.0
_FEWEST_CLIPPED = 4
_EXCESS = 0.03
# The solve for highlights: the range that its penalties are meant for, in natural units, and its iterations.
_HIGHLIGHT_SPAN = 60.0
_HIGHLIGHT_ITERATIONS = 60


def border_start(problem: Problem, patch: Patch, domain: PaddedDomain, kernel: Kernel) -> Array | None:
    """Return a start for the L2 problem that `patch` poses on `domain`, in natural units; None if it needs none.

    Under a long kernel, the scene just outside the picture takes hundreds of iterations to find, and until then its
    error shows inside as ghosts and ringing. The error is coarse and mostly in brightness. So a grey solve at half
    scale, with a penalty that lets unobserved samples move fast, removes it for the cost of a few iterations.
    """
    if (
        domain.extent is None
        or kernel.mixes_channels
        or max(kernel.shape) < _SHORTEST_KERNEL
        or min(patch.size) < _SMALLEST_SIDE
    ):
        return None
    assert isinstance(problem.fidelity, L2)
    grey, small_kernel = _halved(patch.image), Kernel(low_passed_kernel(kernel.taps))
    weights = None if patch.weights is None else _halved(patch.weights)
    # A coarse sample stands for four in the fit and for two in the prior. Channels add in the fit, and share the norm.
    fidelity = L2(2 * problem.fidelity.mu * len(patch.image) ** 0.5)
    small = PaddedDomain.around(grey.shape[1:], small_kernel, periodic=False)
    coarse = small.problem(grey, weights, small_kernel, fidelity, problem.prior)
    x = solve(replace(coarse, span=1.0), "adm", {"beta2": _DATA_PENALTY}, tol=0, max_iter=_ITERATIONS).image
    for axis in (2, 1):
        places = np.arange(domain.shape[axis - 1], dtype=x.dtype) - domain.picture[axis - 1].start
        x = _interpolated(x, (places - 0.5) / 2 + small.picture[axis - 1].start, axis)
    return problem.blur.from_data(problem.data + (x - problem.data.mean(axis=0)))


def _halved(image: Array) -> Array:
    """Return the mean over the channels and over each 2×2 cell, as one channel."""
    return np.asarray(reduced(image, 2).mean(axis=0, keepdims=True))


def _interpolated(image: Array, places: Array, axis: int) -> Array:
    """Sample a periodic (channels, rows, columns) linearly along axis 1 or 2."""
    below = np.floor(places)
    share = (places - below)[:, None] if axis == 1 else places - below
    before, after = (image.take(below.astype(int) + step, axis, mode="wrap") for step in (0, 1))
    return np.asarray(before + share * (after - before))


def highlight_start(problem: Problem, x: Array, sigma: float, tick: Callable[[], None]) -> Array | None:
    """If `x` shows lights far brighter than the rest of the picture, return a start that has their brightness.

    Until it has, their blur is explained by ringing. Penalties meant for a far wider range get there in few steps.
    `x` solves the L2 problem in natural units, `sigma` is the noise's deviation, and `tick` follows each iteration.
    """
    if problem.blur.is_identity or not (problem.data.max() > _BRIGHT_LIGHT or _outshines_clipping(problem, x, sigma)):
        return None
    wide = replace(problem, start=x, span=_HIGHLIGHT_SPAN)
    return solve(wide, "adm", {}, tol=0, max_iter=_HIGHLIGHT_ITERATIONS, progress=lambda step: tick()).image


def _outshines_clipping(problem: Problem, x: Array, sigma: float) -> bool:
    assert isinstance(problem.fidelity, L2)
    clipped = problem.fidelity.limits.at_ceiling(problem.data)
    if problem.weights is not None:
        clipped &= problem.weights > 0
    clumps = clipped[:, 1:] & clipped[:, :-1]
    if count(clumps[..., 1:] & clumps[..., :-1]) < _FEWEST_CLIPPED:
        return False
    excess = problem.blur.forward(x)[clipped] - problem.fidelity.limits.ceiling
    return count(excess > _EXCESS + 3 * sigma) >= _FEWEST_CLIPPED
