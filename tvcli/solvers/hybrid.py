"""The double splitting of Yang, "An ADMM algorithm for hybrid variational deblurring model", Algorithm 1.

Problem: minimise λ ‖Dx‖ + (1 − λ) ‖D²x‖ + μ/2 ‖Kx − f‖².

Splitting: first ω = Dx, then v = ω and p = Dω, with scaled multipliers b, c and d. The paper's three penalties are
equal in all its experiments, and are the one β here.

Updates:

    x ← (μ KᵀK + β DᵀD)⁻¹ (μ Kᵀf + β Dᵀ(ω − b))                 (9)
    ω ← (2 + DᵀD)⁻¹ (Dx + b + v − c + Dᵀ(p − d))                (12), (16)
    p ← shrink(Dω + d, (1 − λ)/β)                               (14), (17)
    v ← shrink(ω + c, λ/β)                                      (18)
    b ← b + γ(Dx − ω),  c ← c + γ(ω − v),  d ← d + γ(Dω − p)    (5), (10)

The four entries of p shrink together, as the model's norm asks; the paper prints them in pairs. Its (10) updates d₁₂
from d₁₁, which is a misprint.
"""

from collections.abc import Iterator

import numpy as np

from tvcli.core.fidelities import L2
from tvcli.core.operators.convolution import solve_normal
from tvcli.core.operators.differences import differences, differences_adjoint, laplacian_spectrum
from tvcli.core.operators.fft import irfft2, rfft2
from tvcli.core.priors.proximal import shrink
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.problem import Problem
from tvcli.core.splitting import Steps, split_differences
from tvcli.solvers.driver import Iterate, Parameters

_BETA = 10.0
# Stands in for a threshold of zero, at λ = 0 or 1, where shrinking a zero vector would divide 0 by 0.
_LEAST_SHARE = 1e-12


def iterate(problem: Problem, parameters: Parameters) -> Iterator[Iterate]:
    """Yield the iterates for ever. `parameters` has the solver's keys from the registry."""
    blur, f, fidelity, tv = problem.blur, problem.data, problem.fidelity, problem.prior
    assert isinstance(fidelity, L2)
    assert isinstance(tv, TotalVariation)
    beta, gamma = parameters.get("beta") or _BETA / problem.contrast(), parameters["gamma"]
    first, second = (max(share, _LEAST_SHARE) / beta for share in (tv.first_order, 1 - tv.first_order))
    steps = Steps(gamma=0.0, relax=gamma)
    laplacian = laplacian_spectrum(problem.shape, f.dtype)
    inverse, smoothing = blur.inverse_normal(fidelity.mu / beta, laplacian), 1 / (2 + laplacian)
    target = rfft2(f)

    # With ω's two components stacked as channels, p = Dω is an ordinary split of differences.
    stacked = (2 * len(f), *problem.shape)
    omega, b, c, pull = np.zeros((4, 2, *f.shape), f.dtype)  # pull is v − c + Dᵀ(p − d)
    d = np.zeros((2, *stacked), f.dtype)
    while True:
        spectrum = rfft2(differences_adjoint(omega - b))
        solve_normal(spectrum, target, blur, inverse, fidelity.mu / beta, False)
        x = irfft2(spectrum, problem.shape)
        dx = differences(x)
        omega = irfft2(smoothing * rfft2((dx + b + pull).reshape(stacked)), problem.shape).reshape(dx.shape)
        b += gamma * (dx - omega)
        pull = steps.advance(omega.copy(), c, shrink(omega + c, first, tv.isotropic))
        split_differences(
            omega.reshape(stacked),
            d,
            pull.reshape(stacked),
            order=1,
            threshold=second,
            penalty=1.0,
            steps=steps,
            isotropic=tv.isotropic,
            extent=None,
        )
        yield Iterate(x)
