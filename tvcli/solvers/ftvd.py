"""FTVd, the quadratic penalty method of Wang, Yang, Yin and Zhang (2008), as Tao and Yang (2009) describe it.

Problem: minimise TV(x) + μ/2 ‖Kx − f‖², or TV(x) + μ ‖Kx − f‖₁.

Splitting: y stands for Dx, held to it by β/2 ‖y − Dx‖² alone, with no multiplier (1.8). For the L1 fit, z stands for
Kx in the same way, with β₂. The penalised problem only tends to the true one as β grows, so β doubles each time the
iterates converge, up to `beta_max`.

Updates:

    y ← shrink(Dx, 1/β)
    z ← f + shrink(Kx − f, μ/β₂)
    x ← (β DᵀD + β₂ KᵀK)⁻¹ (β Dᵀy + β₂ Kᵀz)

For the L2 fit, β₂ is μ and z is f.
"""

from collections.abc import Iterator

import numpy as np

from tvcli.core.arrays import change_and_size
from tvcli.core.fidelities import L1, L2
from tvcli.core.operators.convolution import solve_normal
from tvcli.core.operators.differences import laplacian_spectrum
from tvcli.core.operators.fft import irfft2, rfft2
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.problem import Problem
from tvcli.core.splitting import Steps, split_data, split_differences
from tvcli.solvers.driver import Iterate, Parameters

_NO_MULTIPLIER = Steps(gamma=0.0, relax=0.0)
# A stage ends when β times the typical step, which measures the penalised objective's gradient, falls below this.
_STAGE_TOL = {L2: 0.012, L1: 0.005}
# In units of one over the data's contrast, by trial.
_FIRST_BETA = 4.0
_LAST_BETA = 512.0
# β₂ over μβ, for the L1 fit.
_L1_RATIO = 4.0


def iterate(problem: Problem, parameters: Parameters) -> Iterator[Iterate]:
    """Yield the iterates for ever. `parameters` has the solver's keys from the registry."""
    blur, f, fidelity, tv = problem.blur, problem.data, problem.fidelity, problem.prior
    assert isinstance(fidelity, L1 | L2)
    assert isinstance(tv, TotalVariation)
    scale = problem.contrast()
    beta = parameters.get("beta") or _FIRST_BETA / scale
    beta_max = parameters.get("beta_max") or max(_LAST_BETA / scale, beta)
    laplacian = laplacian_spectrum(problem.shape, f.dtype)
    splits_data = isinstance(fidelity, L1)

    x, kx = f, blur.forward(f)
    target = rfft2(f)
    y_state, z_state = np.zeros((2, *f.shape), f.dtype), np.zeros_like(f)
    while True:
        beta = min(beta, beta_max)
        beta2 = fidelity.mu * (_L1_RATIO * beta if splits_data else 1)
        inverse = blur.inverse_normal(1.0, beta / beta2 * laplacian)
        stage_done = False
        while beta == beta_max or not stage_done:
            right = np.zeros_like(x)
            split_differences(
                x,
                y_state,
                right,
                order=1,
                threshold=1 / beta,
                penalty=beta / beta2,
                steps=_NO_MULTIPLIER,
                isotropic=tv.isotropic,
                extent=problem.extent,
            )
            if splits_data:
                target = rfft2(split_data(kx, z_state, f, None, fidelity, beta2, _NO_MULTIPLIER))
            spectrum = rfft2(right)
            solve_normal(spectrum, target, blur, inverse, 1.0, splits_data)
            if splits_data:
                kx = irfft2(target, problem.shape)
            previous, x = x, irfft2(spectrum, problem.shape)
            change, size = change_and_size(x, previous)
            stage_done = change <= max(
                _STAGE_TOL[type(fidelity)] * x.size**0.5 / beta, 4 * float(np.finfo(x.dtype).eps) * size
            )
            yield Iterate(x, may_stop=stage_done and beta == beta_max)
        beta *= 2
