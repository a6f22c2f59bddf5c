"""The weight of the data, chosen without the truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from tvcli.core.arrays import Array, energy
from tvcli.core.fidelities import L1, L2, Fidelity
from tvcli.core.filters import filled
from tvcli.core.kernels import Kernel
from tvcli.core.problem import Problem
from tvcli.core.runtime.threads import map_threads
from tvcli.solvers.driver import solve

# How many steps the search may walk from the rule of thumb.
_FURTHEST = 3
# Cross-validation judges Kx. The error in x itself is least at a slightly larger weight.
_SHARPER = 1.2
# In deviations of the noise: how far the data are jittered to count the degrees of freedom.
_JITTER = 0.3
# By trial: the share of the samples that is held out, and the iterations of a solve without them.
_HELD_OUT = 0.1
_HELD_OUT_ITERATIONS = 30
# The iterations of the solve that stands in for the truth.
_PILOT_ITERATIONS = 30

Progress = Callable[[float], None]


def typical_mu(sigma: float, kernel: Kernel) -> float:
    """Return the rule of thumb for TV/L2, which is within a factor of about 4 on most pictures."""
    return float(0.6 / sigma**1.35 if kernel.is_identity else 1.6 / sigma**1.5)


def minimiser(
    score: Callable[[float], float], start: float, factor: float, progress: Progress, furthest: int = _FURTHEST
) -> float:
    """Walk downhill from `start` by `factor`, at most `furthest` steps, then fit a parabola to the last scores."""
    scores: dict[int, float] = {}

    def at(step: int) -> float:
        if step not in scores:
            scores[step] = score(start * factor**step)
            progress(len(scores) / 4)
        return scores[step]

    best, direction = 0, 1 if at(1) < at(0) else -1
    while abs(best) < furthest and at(best + direction) < at(best):
        best += direction
    shift = 0.0
    if {best - 1, best + 1} <= scores.keys():
        below, here, above = (scores[best + step] for step in (-1, 0, 1))
        shift = (below - above) / (2 * max(below - 2 * here + above, 1e-12))
    return float(start * factor ** (best + shift))


def _prediction(problem: Problem, iterations: int) -> Array:
    return problem.blur.forward(solve(replace(problem, span=1.0), "adm", {}, tol=0, max_iter=iterations).image)


def cross_validated_mu(
    problems: Sequence[Problem], sigma: float, start: float, iterations: int, progress: Progress
) -> float:
    """Minimise the generalised cross-validation score of TV/L2 problems that are pieces of one image.

    The degrees of freedom come from solving again with slightly jittered data (Girard 1989). Clipped samples are
    fitted like any other here, since a one-sided fit has no residual to judge.
    """

    def score(mu: float) -> float:
        trials = [replace(problem, fidelity=L2(mu)) for problem in problems]
        shaken = [replace(trial, data=trial.data + jitter) for trial, jitter in zip(trials, jitters, strict=True)]
        fits = map_threads(lambda trial: _prediction(trial, iterations), [*trials, *shaken])
        parts = list(map(partial(_misfit_and_freedom, sigma), trials, jitters, fits, fits[len(trials) :]))
        count, misfit, freedom = np.sum(parts, axis=0)
        return math.log(misfit + 1e-30) - 2 * math.log(max(count - freedom, count / 1000, 1e-30))

    jitters = [_jitter(problem, sigma) for problem in problems]
    return _SHARPER * minimiser(score, start, 2.5, progress)


def held_out_mu(
    problems: Sequence[Problem], start: float, progress: Progress, fit: Callable[[float], Fidelity] = L1
) -> float:
    """Return the weight with which this `fit` best predicts samples that it was not shown."""

    def error(problem: Problem, mu: float) -> float:
        weights = np.ones_like(problem.data) if problem.weights is None else problem.weights
        held = (np.random.default_rng(0).random(problem.data.shape) < _HELD_OUT) & (weights > 0)
        trial = replace(problem, data=filled(problem.data, ~held), weights=weights * ~held, fidelity=fit(mu))
        # The root, since a small gain on the many clean samples matters more than any change on an impulse.
        errors = np.abs(_prediction(trial, _HELD_OUT_ITERATIONS) - problem.data)[held]
        return float(np.sum(np.sqrt(errors) if is_robust else errors**2))

    def total(mu: float) -> float:
        return sum(map_threads(lambda problem: error(problem, mu), problems))

    is_robust = isinstance(fit(start), L1)
    return minimiser(total, start, 1.6 if is_robust and len(problems[0].shape) == 2 else 3.0, progress)


def harm_of(
    restore: Callable[[Problem, float], Array], problems: Sequence[Problem], mu: float
) -> Callable[[float], float]:
    """Return a function of the weight: how far `restore` ends from TV/L2 with `mu`, over how far the data are.

    With a good `mu`, that solution stands in for the truth. Distances are squared.
    """
    trials = [replace(problem, fidelity=L2(mu), span=1.0) for problem in problems]
    pilots = map_threads(lambda trial: solve(trial, "adm", {}, tol=0, max_iter=_PILOT_ITERATIONS).image, trials)

    def distance(images: Sequence[Array]) -> float:
        counted = (1 if problem.weights is None else problem.weights for problem in problems)
        return sum(energy((image - pilot) * each) for image, pilot, each in zip(images, pilots, counted, strict=True))

    before = distance([problem.data for problem in problems]) + 1e-30
    return cache(lambda weight: distance(map_threads(lambda problem: restore(problem, weight), problems)) / before)


def _jitter(problem: Problem, sigma: float) -> Array:
    signs = np.random.default_rng(0).integers(0, 2, problem.data.shape, np.int8) * 2 - 1
    is_observed = True if problem.weights is None else problem.weights > 0
    return np.asarray(signs * (_JITTER * sigma) * is_observed, problem.data.dtype)


def _misfit_and_freedom(
    sigma: float, problem: Problem, jitter: Array, fitted: Array, shaken: Array
) -> tuple[float, float, float]:
    """Return the number of samples too. The fits are those without the jitter and with it."""
    data = problem.data
    weights = np.broadcast_to(np.float32(1) if problem.weights is None else problem.weights, data.shape)
    freedom = np.sum((shaken - fitted) * jitter, dtype=np.float64) / (_JITTER * sigma) ** 2
    return float(np.count_nonzero(weights)), float(np.sum(weights * (fitted - data) ** 2)), float(freedom)


def robust_mu(sigma: float, impulse_share: float, kernel: Kernel, channels: int) -> float:
    """Return the rule of thumb for TV/L1.

    Each impulse pulls with the full weight, and the kernel averages those pulls. TV withstands them while
    μ ‖k‖ stays near 1. Gaussian noise caps the weight too, at what would balance it in TV/L2.
    """
    strength = math.sqrt(float(np.sum(kernel.taps**2)) / (len(kernel.taps) if kernel.mixes_channels else 1))
    against_impulses = 1.1 / (strength * math.sqrt((impulse_share + 0.3 * strength + 0.01) * channels**0.7))
    against_noise = sigma * typical_mu(sigma, kernel)
    return float((against_impulses**-2 + against_noise**-2) ** -0.5)


def iterations_needed(sigma: float, kernel: Kernel, known_share: float) -> int:
    """Return how many iterations of `adm` a picture needs. A count, unlike a tolerance, treats tiles alike.

    They rise as the noise, in natural units, falls under 0.005, as the kernel grows beyond 25 pixels, and with holes.
    """
    low_noise = max(math.log2(0.005 / sigma), 0)
    long_kernel = max(max(kernel.shape) - 25, 0)
    return round((12 + 4 * low_noise + long_kernel / 6) / math.pow(max(known_share, 0.3), 0.7))
