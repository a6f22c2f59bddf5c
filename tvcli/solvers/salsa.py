"""SALSA, the split augmented Lagrangian shrinkage algorithm of Afonso, Bioucas-Dias and Figueiredo (2010).

Problem: minimise φ(x) + μ/2 ‖Kx − f‖², where φ is TV or a wavelet prior.

Splitting: v = x, with scaled multiplier d and penalty β; `salsa_splits` has the wavelet forms. If samples are
unobserved or clipped, also z = Kx, with e and β₂.

Updates:

    v ← prox of φ/β at x − d,  d ← d − x + v
    x ← (β + μ KᵀK)⁻¹ (β (v + d) + μ Kᵀf)

With z, the x-update has β₂ for μ and z + e for f. The prox of TV is a few warm-started steps of Chambolle's algorithm.
"""

from collections.abc import Iterator
from functools import partial

from tvcli.core.fidelities import L2
from tvcli.core.operators.convolution import solve_normal
from tvcli.core.operators.fft import irfft2, rfft2
from tvcli.core.problem import Problem
from tvcli.solvers.driver import Iterate, Parameters
from tvcli.solvers.salsa_splits import PriorSplit, Split, linear_step_for, start_of

# In units of one over the data's contrast, by trial.
_BETA = 35.0


def iterate(problem: Problem, parameters: Parameters) -> Iterator[Iterate]:
    """Yield the iterates for ever. `parameters` has the solver's keys from the registry."""
    f, fidelity = problem.data, problem.fidelity
    assert isinstance(fidelity, L2)
    beta = parameters.get("beta") or _BETA / problem.contrast()
    prior, x = PriorSplit(problem, parameters, beta), start_of(problem)

    if problem.is_deconvolution and problem.weights is None and not (fidelity.clips or problem.box):
        blur = problem.blur
        inverse, target = blur.inverse_normal(fidelity.mu / beta, 1.0), rfft2(f)
        while True:
            prior.advance(x)
            spectrum = rfft2(prior.target)
            solve_normal(spectrum, target, blur, inverse, fidelity.mu / beta, False)
            x = irfft2(spectrum, problem.shape)
            yield Iterate(x)

    # Observed samples would converge fastest at μ, and unobserved ones at about β.
    beta2 = (fidelity.mu * beta) ** 0.5
    fit = Split(f, partial(fidelity.prox, data=f, weights=problem.weights, penalty=beta2), parameters["relax"])
    linear_step = linear_step_for(problem, beta2 / prior.penalty)
    while True:
        prior.advance(x)
        x, kx = linear_step(prior.target, fit.target())
        fit.advance(kx)
        yield Iterate(prior.within_bounds(x))
