"""The iteration of Richardson (1972) and Lucy (1974).

Problem: minimise KL(f, Kx) over x ≥ 0. With W the samples' weights, which are 0 beyond a free border (Bertero and
Boccacci 2005), and from a flat start:

    x ← x · Kᵀ(W f / Kx) / KᵀW

K may be any linear operator with no negative entry. The optimum is mostly noise, so the number of iterations
is the regulariser. Clipping to any bounds is still an exact step of expectation maximisation.
"""

from collections.abc import Iterator

import numpy as np

from tvcli.core.problem import Problem
from tvcli.solvers.driver import Iterate, Parameters


def iterate(problem: Problem, parameters: Parameters) -> Iterator[Iterate]:
    """Yield the iterates for ever. `parameters` has the solver's keys from the registry."""
    operator, f = problem.operator, problem.data
    weights = np.ones_like(f) if problem.weights is None else np.broadcast_to(problem.weights, f.shape).copy()
    # What the transforms' rounding would swamp.
    tiny = 100 * float(np.finfo(f.dtype).eps)
    sensitivity, counts = operator.adjoint(weights), weights * f
    is_seen, darkest = sensitivity > tiny, tiny * (float(counts.mean()) or 1.0)
    x = np.full_like(sensitivity, counts.sum() / weights.sum()) if problem.start is None else problem.start
    while True:
        back = operator.adjoint(counts / np.maximum(operator.forward(x), darkest))
        x = x * np.divide(np.maximum(back, 0), sensitivity, out=np.ones_like(x), where=is_seen)
        if problem.bounds:
            x = problem.bounds.nearest(x)
        yield Iterate(x)
