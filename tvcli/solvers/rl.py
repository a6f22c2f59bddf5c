"""The iteration of Richardson (1972) and Lucy (1974).

Problem: minimise KL(f, Kx) over x ≥ 0. With W the samples' weights, which are 0 beyond a free border (Bertero and
Boccacci 2005), and from a flat start:

    x ← x · Kᵀ(W f / Kx) / KᵀW

The optimum is mostly noise, so the number of iterations is the regulariser.
"""

from collections.abc import Iterator

import numpy as np

from tvcli.core.problem import Problem
from tvcli.solvers.driver import Iterate, Parameters


def iterate(problem: Problem, parameters: Parameters) -> Iterator[Iterate]:
    blur, f = problem.blur, problem.data
    weights = np.ones_like(f) if problem.weights is None else np.broadcast_to(problem.weights, f.shape).copy()
    # What the transforms' rounding would swamp.
    tiny = 100 * float(np.finfo(f.dtype).eps)
    seen, counts = blur.adjoint(weights), weights * f
    is_seen, darkest = seen > tiny, tiny * (float(counts.mean()) or 1.0)
    x = np.full_like(f, counts.sum() / weights.sum())
    while True:
        back = blur.adjoint(counts / np.maximum(blur.apply(x), darkest))
        x = x * np.divide(np.maximum(back, 0), seen, out=np.ones_like(x), where=is_seen)
        yield Iterate(x)
