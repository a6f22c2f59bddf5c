"""C-SALSA, the constrained SALSA of Afonso, Bioucas-Dias and Figueiredo (2011), in both its forms.

Problem: minimise φ(x) subject to ‖Kx − f‖ ≤ ε, where φ is TV or a wavelet prior.

Splitting: v = x (C-SALSA-1, for TV and for synthesis) or v = Wx (C-SALSA-2, for analysis), with scaled multiplier d and
penalty β; and z = Kx, with e and β₂. `salsa_splits` has the forms.

Updates, with the lines of the paper's boxes:

    v ← prox of φ/β at x − d,  d ← d − x + v                            5, 7
    x ← (β + β₂ KᵀK)⁻¹ (β (v + d) + β₂ Kᵀ(z + e))                       3, 4
    z ← Kx − e projected on the ball around f,  e ← e − Kx + z          6, 8

The paper has one penalty, tuned by hand. Two are the same algorithm on K, f and ε scaled by √(β₂/β), and much faster.
β₂‖e‖/ε tends to the μ at which the unconstrained problem has the same solution, and for the first iterations β₂ follows
it.

The paper prints ε as √(m + 8√m σ) for σ√(m + 8√m), and line 3 of C-SALSA-1 with the first iterates for the current.
"""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from tvcli.core.arrays import Array, energy, norm
from tvcli.core.fidelities import Ball
from tvcli.core.problem import Problem
from tvcli.solvers.driver import Iterate, Parameters
from tvcli.solvers.salsa_splits import PriorSplit, Split, linear_step_for, start_of

# The paper gives no penalties, so these are by trial. β is in units of one over the data's contrast.
_BETA = 30.0
# Under noise of a smaller share of the contrast, β rises.
_FINE_NOISE = 1e-3
# The iterations at which β₂ is tuned again, the largest factor each time, and the largest β₂ over β.
_RETUNE_AT = (4, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_LARGEST_RETUNE = 3.0
_LARGEST_RATIO = 1e8
# The run may stop once the residual is this near ε.
_SLACK = 0.005
# A residual this small, against the data's contrast, stands in for ε = 0.
_NEGLIGIBLE = 1e-6


def _best_flat(problem: Problem, observed: Array | None) -> Array:
    """Return the prediction of the flat image that fits best."""
    f = problem.data
    if problem.is_deconvolution:
        return np.asarray(np.mean(f, axis=(1, 2), keepdims=True, where=observed is None or observed > 0))
    predicted = problem.operator.forward(np.ones_like(start_of(problem)))
    return np.asarray(predicted * (np.sum(predicted * f) / (energy(predicted) or 1.0)))


def iterate(problem: Problem, parameters: Parameters) -> Iterator[Iterate]:
    """Yield the iterates for ever. `parameters` has the solver's keys from the registry."""
    f, weights, ball = problem.data, problem.weights, problem.fidelity
    assert isinstance(ball, Ball)
    observed = None if weights is None else np.sign(weights)
    count = f.size if observed is None else np.count_nonzero(observed) * len(f) // len(observed)

    def misfit(predicted: Array) -> float:
        return norm(predicted - f if observed is None else (predicted - f) * observed)

    # Only if a flat image fits can the solution lie inside the ball.
    flat_fits = misfit(_best_flat(problem, observed)) <= ball.epsilon
    scale = problem.contrast()
    size = scale * count**0.5
    radius = max(ball.epsilon, _NEGLIGIBLE * size)
    slack = max(_SLACK * ball.epsilon, _NEGLIGIBLE * size - ball.epsilon, 2 * np.finfo(f.dtype).eps * norm(f))
    # A few Chambolle steps only resolve detail far below the contrast if their threshold, 1/β, is small too.
    is_plain = problem.is_deconvolution and problem.blur.is_identity
    finer = 1.0 if is_plain else min(max(_FINE_NOISE * size / radius, 1) ** 0.5, 20)
    beta = parameters.get("beta") or _BETA * finer / scale
    beta2 = parameters.get("beta2") or min((radius / size) ** -1.5 / scale, _LARGEST_RATIO * beta)

    prior, x = PriorSplit(problem, parameters, beta), start_of(problem)
    fit = Split(f, partial(ball.prox, data=f, weights=observed, penalty=beta2), parameters["relax"])
    linear_step = linear_step_for(problem, beta2 / prior.penalty)
    for iteration in itertools.count(1):
        prior.advance(x)
        x, kx = linear_step(prior.target, fit.target())
        fit.advance(kx)
        if iteration in _RETUNE_AT and not parameters.get("beta2"):
            factor = min(max(norm(fit.d) / radius, 1 / _LARGEST_RETUNE), _LARGEST_RETUNE, _LARGEST_RATIO * beta / beta2)
            beta2 *= factor
            fit.d /= factor
            linear_step = linear_step_for(problem, beta2 / prior.penalty)
        excess = misfit(kx) - ball.epsilon
        yield Iterate(prior.within_bounds(x), may_stop=(excess if flat_fits else abs(excess)) <= slack)
