"""D-ADMM(H), the hybrid derivative-space method of Ren, Zhang, Zhang and Zuo (2015), Algorithm 3.

Problem and splitting: see `derivative_space`. The curl constraint is met exactly in every d-update, through its
Lagrange multiplier λ.

Updates, with B = KᵀK + δ and r = KᵀDf + δ(g − q):

    λ   ← (DᵀD)⁻¹ (D_v r_h − D_h r_v)                       (47)
    d_h ← B⁻¹ (r_h − D_vᵀ λ),  d_v ← B⁻¹ (r_v + D_hᵀ λ)     (48)
    g   ← shrink(d + q, w/δ)                                (42)
    q   ← q + d − g                                         (49)
    δ   ← min(ρδ, δ_max)                                    (50)

It stops on the relative change of d and g (52), and x is the left inverse of d.
"""

from collections.abc import Iterator

from tvcli.core.problem import Problem
from tvcli.solvers.derivative_space import DerivativeSpace
from tvcli.solvers.driver import Iterate, Parameters


def iterate(problem: Problem, parameters: Parameters) -> Iterator[Iterate]:
    """Yield the iterates for ever. `parameters` has the solver's keys from the registry."""
    space = DerivativeSpace(problem, parameters)
    blur, across, down = problem.blur, space.across, space.down
    grew = True
    while True:
        if grew:
            inverse = blur.inverse_normal(1.0, space.penalty.delta)
        right_h, right_v = space.right_sides()
        multiplier = (down * right_h - across * right_v) * space.inverse_laplacian
        right_h -= down.conj() * multiplier
        right_v += across.conj() * multiplier
        current, grew = space.advance(blur.per_frequency(inverse, right_h), blur.per_frequency(inverse, right_v))
        yield current
