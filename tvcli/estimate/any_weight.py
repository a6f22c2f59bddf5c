"""The weight of the data under any operator, chosen without the truth. The unknown has a contrast of about 1."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, energy, norm
from tvcli.core.fidelities import L1, KullbackLeibler, Pointwise
from tvcli.core.operators.linear import probe
from tvcli.core.problem import Problem
from tvcli.estimate.weight import minimiser
from tvcli.solvers.driver import Solution

# These were chosen on the problems of benchmarks/problems.py.

# The search starts at this multiple of one over the noise and the operator's gain. If the noise is not known, it is
# taken for this share of the data's deviation.
_FIRST_WEIGHT = 2.0
_USUAL_NOISE = 0.04
# It walks by this factor, for at most so many steps.
_FACTOR = 2.5
_FURTHEST = 8
# In deviations of the noise: how far the data are jittered to count the degrees of freedom.
_JITTER = 0.3
# Data are held out in so many parts, of which enough are used to hold this many.
_FOLDS = 10
_HELD_OUT = 2000

# Solves a problem roughly, or if they are given by exactly so many iterations.
Solving = Callable[[Problem, int | None], Solution]


class Trial(NamedTuple):
    """The mean square of the residual, and the share of the data's noise that the fit follows."""

    misfit: float
    freedom: float


def chosen_weight(problem: Problem, fit: Callable[[float], Pointwise], solving: Solving, sigma: float | None) -> float:
    """Return the μ of this `fit`, from the deviation of the noise if that is known, and else by cross-validation."""
    data = problem.data
    if not data.any():
        return 1.0
    noise = sigma or _USUAL_NOISE * (float(data.std()) or 1.0)
    white = probe(problem.first_iterate().shape, data.dtype)
    start = _FIRST_WEIGHT * norm(white) / (noise * norm(problem.operator.forward(white)))
    if isinstance(fit(1.0), L1):
        start *= noise
    elif isinstance(fit(1.0), KullbackLeibler):
        start *= float(data.mean())

    def score(mu: float) -> float:
        posed = replace(problem, fidelity=fit(mu))
        if sigma is None and isinstance(posed.fidelity, L1):
            return math.log(_held_out_error(posed, posed.fidelity, solving) + 1e-300)
        misfit, freedom = _trial(posed, solving, sigma)
        if sigma is None:
            return math.log(misfit + 1e-300) - 2 * math.log(max(1 - freedom, 1e-3))
        # The residual should be the noise that the fit does not follow (Hall and Titterington 1987).
        return math.log((misfit + 1e-300) / (sigma**2 * max(1 - freedom, 1e-3))) ** 2

    return minimiser(score, start, _FACTOR, lambda _: None, _FURTHEST)


def _trial(problem: Problem, solving: Solving, sigma: float | None) -> Trial:
    """The freedom comes from solving again with slightly jittered data (Girard 1989)."""
    data, solution = problem.data, solving(problem, None)
    predicted = problem.operator.forward(solution.image)
    misfit = energy(predicted - data) / data.size
    least = 1e3 * float(np.finfo(data.dtype).eps * np.abs(data).max())
    jitter: Array = np.sign(probe(data.shape, data.dtype, 1))
    jitter *= max(_JITTER * (sigma or math.sqrt(misfit)), least)
    if isinstance(problem.fidelity, KullbackLeibler):
        jitter = np.maximum(jitter * np.sqrt(data / data.mean()), -data)
    shaken = solving(replace(problem, data=data + jitter), len(solution.history)).image
    return Trial(misfit, float(np.sum(jitter * (problem.operator.forward(shaken) - predicted))) / energy(jitter))


def _held_out_error(problem: Problem, fit: L1, solving: Solving) -> float:
    """Outliers would swamp a square, so this sums the errors' roots."""
    data, total = problem.data, 0.0
    folds = probe((data[0].size,), data.dtype).argsort().reshape(1, *data.shape[1:]) % _FOLDS
    for fold in range(min(math.ceil(_HELD_OUT * _FOLDS / folds.size), _FOLDS)):
        image = solving(replace(problem, weights=(folds != fold).astype(data.dtype)), None).image
        total += float(np.sqrt(fit.errors(problem.operator.forward(image), data))[folds == fold].sum())
    return total
