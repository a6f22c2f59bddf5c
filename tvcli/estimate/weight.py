"""The weight of the data, chosen without the truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fidelities import L2
from tvcli.core.problem import Problem
from tvcli.core.threads import map_threads
from tvcli.solvers.driver import solve

_STEP = 2.5
# How many steps the search may walk from the rule of thumb, down and up.
_DOWN, _UP = 3, 3
# Cross-validation judges Kx. The error in x itself is least at a slightly larger weight.
_SHARPER = 1.2


def typical_mu(sigma: float, kernel: Array) -> float:
    """Return the rule of thumb for TV/L2, which is within a factor of about 4 on most pictures."""
    return float(1.6 / sigma**1.5 if kernel.size > 1 else 0.6 / sigma**1.35)


def cross_validated_mu(
    problems: Sequence[Problem], sigma: float, start: float, iterations: int, progress: Callable[[float], None]
) -> float:
    """Minimise the generalised cross-validation score of TV/L2 problems that are pieces of one image.

    The degrees of freedom come from solving again with slightly jittered data (Girard 1989). Clipped samples are
    fitted like any other here, since a one-sided fit has no residual to judge.
    """
    scores: dict[int, float] = {}

    def score(step: int) -> float:
        if step not in scores:
            trials = [replace(problem, fidelity=L2(start * _STEP**step)) for problem in problems]
            parts = map_threads(lambda trial: _misfit_and_freedom(trial, sigma, iterations), trials)
            count, misfit, freedom = np.sum(parts, axis=0)
            scores[step] = math.log(misfit + 1e-30) - 2 * math.log(max(count - freedom, count / 1000, 1e-30))
            progress(len(scores) / 5)
        return scores[step]

    best = 0
    direction = 1 if score(1) < score(0) else -1
    while -_DOWN < best < _UP and score(best + direction) < score(best):
        best += direction
    shift = 0.0
    if {best - 1, best + 1} <= scores.keys():
        below, here, above = (scores[best + step] for step in (-1, 0, 1))
        shift = (below - above) / (2 * max(below - 2 * here + above, 1e-12))
    return float(_SHARPER * start * _STEP ** (best + shift))


def _misfit_and_freedom(problem: Problem, sigma: float, iterations: int) -> tuple[float, float, float]:
    data = problem.data
    weights = np.broadcast_to(np.float32(1) if problem.weights is None else problem.weights, data.shape)
    signs = np.random.default_rng(0).integers(0, 2, data.shape, np.int8) * 2 - 1
    jitter = signs * (0.3 * sigma) * (weights > 0)
    fitted, shaken = (
        problem.blur.apply(solve(replace(problem, data=values), "adm", {}, tol=0, max_iter=iterations).image)
        for values in (data, data + jitter.astype(data.dtype))
    )
    freedom = np.sum((shaken - fitted) * jitter) / (0.3 * sigma) ** 2
    return np.count_nonzero(weights), float(np.sum(weights * (fitted - data) ** 2)), float(freedom)


def robust_mu(sigma: float, impulse_share: float, kernel: Array, channels: int) -> float:
    """Return the weight for TV/L1.

    Each impulse pulls with the full weight, and the kernel averages those pulls. TV withstands them while
    μ ‖k‖ stays near 1. Gaussian noise caps the weight too, at what would balance it in TV/L2.
    """
    strength = math.sqrt(float(np.sum(kernel**2)) / (len(kernel) if kernel.ndim == 4 else 1))
    against_impulses = 1.0 / (strength * math.sqrt(max(impulse_share, 0.01) * channels))
    against_noise = 1.2 * sigma * typical_mu(sigma, kernel)
    return float((against_impulses**-2 + against_noise**-2) ** -0.5)
