"""The size of a problem's data, from which penalties are chosen."""

import numpy as np

from tvcli.core.problem import Problem


def contrast(problem: Problem) -> float:
    """Return about 1 for a photograph that runs from 0 to 1, and in proportion for other data."""
    if problem.span is not None:
        return problem.span
    spread = float(
        np.sqrt(np.mean(np.var(problem.data[:, :: 1 + problem.shape[0] // 128], axis=(-2, -1), dtype=np.float64)))
    )
    return 4 * spread if spread > 1e-6 * abs(float(problem.data.flat[0])) else abs(float(problem.data.flat[0])) or 1.0
