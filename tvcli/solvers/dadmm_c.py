"""D-ADMM(C), the conventional derivative-space method of Ren, Zhang, Zhang and Zuo (2015), Algorithm 2.

Problem and splitting: see `derivative_space`. The curl constraint has its own scaled multiplier p and penalty δ₁, so it
only holds in the limit.

Updates, with r = KᵀDf + δ(g − q):

    d_h ← (KᵀK + δ₁ D_vᵀD_v + δ)⁻¹ (r_h + δ₁ D_vᵀ(D_h d_v + p))     (34)
    d_v ← (KᵀK + δ₁ D_hᵀD_h + δ)⁻¹ (r_v + δ₁ D_hᵀ(D_v d_h − p))     (35)
    g   ← shrink(d + q, w/δ)                                        (36)
    p   ← p + D_h d_v − D_v d_h,  q ← q + d − g                     (39)
    δ₁  ← min(ρ₁δ₁, δ_max),  δ ← min(ρδ, δ_max)                     (40)

p stays in the Fourier domain, which leaves four FFTs. It stops on the relative change of d and g (52), and x is the
left inverse of d.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tvcli.core.arrays import norm
from tvcli.core.operators.fft import rfft2
from tvcli.core.problem import Problem
from tvcli.solvers.derivative_space import DerivativeSpace
from tvcli.solvers.driver import Iterate, Parameters


def iterate(problem: Problem, parameters: Parameters) -> Iterator[Iterate]:
    """Yield the iterates for ever. `parameters` has the solver's keys from the registry."""
    space = DerivativeSpace(problem, parameters)
    across, down, curl = space.across, space.down, replace(space.penalty)
    twist_v = across * rfft2(space.d[1])
    p = np.zeros_like(twist_v)
    grew = True
    while True:
        if grew:
            inverse_h, inverse_v = (
                problem.blur.inverse_normal(1.0, curl.delta * np.abs(other) ** 2 + space.penalty.delta)
                for other in (down, across)
            )
        right_h, right_v = space.right_sides()
        d_h = problem.blur.per_frequency(inverse_h, right_h + curl.delta * down.conj() * (twist_v + p))
        twist_h = down * d_h
        d_v = problem.blur.per_frequency(inverse_v, right_v + curl.delta * across.conj() * (twist_h - p))
        previous, twist_v = twist_v, across * d_v
        p += twist_v - twist_h
        current, grew = space.advance(d_h, d_v)
        grew |= curl.adapt(norm(twist_v - previous) / (norm(twist_h) or 1), p)
        yield current
