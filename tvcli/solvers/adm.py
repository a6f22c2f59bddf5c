"""The alternating direction method of Tao and Yang (2009).

Problem: minimise TV(x) + fidelity(Kx, f), where TV may mix first and second differences.

Splitting: y = Dx with penalty β, and likewise D²x. Unless the fidelity is plain least squares on periodic data,
also z = Kx with penalty β₂, which lets unobserved samples carry no cost (Almeida and Figueiredo 2013). Bounds,
such as the Kullback-Leibler fidelity's x ≥ 0, add a split of x itself.

Updates, with the paper's equation numbers:

    y ← shrink(Dx + λ/β, 1/β)                                           (2.7), (4.4)
    z ← prox of the fidelity at Kx + λ₂/β₂                              (4.11)
    x ← (β DᵀD + β₂ KᵀK)⁻¹ (β Dᵀ(y − λ/β) + β₂ Kᵀ(z − λ₂/β₂))           (2.8), (4.5), (4.12)
    λ ← λ − γβ (y − Dx), and likewise λ₂                                (2.10), (4.14)

Without z, the x-update has μ for β₂ and f for z − λ₂/β₂. `core.splitting` holds the y, z and λ updates. K may be any
linear operator. Unless it is a convolution, as in the paper, conjugate gradients take the x-update.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from tvcli.core.fidelities import L1, L2, KullbackLeibler, Pointwise
from tvcli.core.operators.differences import differences, laplacian_spectrum
from tvcli.core.operators.normal import normal_equations
from tvcli.core.priors.total_variation import TotalVariation
from tvcli.core.problem import Problem
from tvcli.core.splitting import Steps, split_data, split_differences
from tvcli.solvers.driver import Iterate, Parameters

OVER_RELAXED = Steps(gamma=0.8, relax=1.0)
# Without z, a small β finds the edges and a larger one then flattens the rest: a fifth fewer iterations than either.
# It grows at this iteration, by this factor.
_GROW_AT = 8
_GROWTH = 4


def _penalties(problem: Problem, fidelity: Pointwise, splits_data: bool) -> tuple[float, float]:
    """Return the β and β₂ that converged fastest over a range of kernels and noise levels."""
    span, mu = problem.contrast(), fidelity.mu
    if not splits_data:
        return 12 / span, mu
    if isinstance(fidelity, L1):
        return 10 / span, 12 * mu / span
    if isinstance(fidelity, KullbackLeibler):
        mu /= max(float(problem.data.mean()), span / 20)
    # Observed samples would like β₂ near μ, but unobserved ones move only as fast as β/β₂.
    return 9 / span, min(0.4 * mu, (mu * span) ** 0.7 / span)


def iterate(problem: Problem, parameters: Parameters) -> Iterator[Iterate]:
    """Yield the iterates for ever. `parameters` has the solver's keys from the registry."""
    operator, f, fidelity, tv = problem.operator, problem.data, problem.fidelity, problem.prior
    assert isinstance(fidelity, Pointwise)
    assert isinstance(tv, TotalVariation)
    steps = Steps(parameters["gamma"], 0.0) if parameters.get("gamma") else OVER_RELAXED
    splits_data = problem.weights is not None or not isinstance(fidelity, L2) or fidelity.clips
    beta, beta2 = _penalties(problem, fidelity, splits_data)
    beta, beta2 = parameters.get("beta") or beta, (splits_data and parameters.get("beta2")) or beta2
    box = problem.box
    beta3 = beta if box else 0.0

    laplacian = laplacian_spectrum(problem.shape, f.dtype, tv.scales)
    smoothing = np.asarray(sum(share * laplacian**order for order, share in tv.orders.items()))
    equations = normal_equations(operator, beta2, beta3 + beta * smoothing, predicts=splits_data)

    x = problem.first_iterate()
    y_states = {order: steps.first_state(differences(x, order, tv.scales)) for order in tv.orders}
    if splits_data:
        kx = operator.forward(x)
        z_state = steps.first_state(kx.copy())
    else:
        equations.aim_at(f.copy())
    if box:
        box_state = steps.first_state(x.copy())
    right = np.empty_like(x)
    for iteration in itertools.count():
        if iteration == _GROW_AT and not (splits_data or parameters.get("beta")):
            beta *= _GROWTH
            equations.smooth_by(beta3 + beta * smoothing)
            for order, state in y_states.items():
                steps.rescale(differences(x, order, tv.scales), state, _GROWTH)
        right.fill(0)
        for order, share in tv.orders.items():
            split_differences(
                x,
                y_states[order],
                right,
                order=order,
                threshold=1 / beta,
                penalty=beta * share,
                steps=steps,
                isotropic=tv.isotropic,
                extent=problem.extent,
                scales=tv.scales,
                is_complex=tv.is_complex,
            )
        if box:
            right += beta3 * steps.advance(x.copy(), box_state, box.nearest(steps.point(x, box_state)))
        if splits_data:
            equations.aim_at(split_data(kx, z_state, f, problem.weights, fidelity, beta2, steps))
        x = equations.solve(right, x)
        yield Iterate(box.nearest(x) if box else x)
        if splits_data:
            kx = equations.prediction(x)
