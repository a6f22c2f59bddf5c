"""A first iterate in which the picture's border has settled.

Under a long kernel, the scene just outside the frame takes hundreds of iterations to find, and until then its error
shows inside as ghosts and ringing. The error is coarse and mostly in brightness. So a grey solve at half scale, with a
penalty that lets unobserved samples move fast, removes it for the cost of a few iterations.
"""

from dataclasses import replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fidelities import L2
from tvcli.core.frames import Frame
from tvcli.core.plane import Patch
from tvcli.core.problem import Problem
from tvcli.solvers.driver import solve

_ITERATIONS, _DATA_PENALTY = 16, 20.0
_SHORTEST_KERNEL, _SMALLEST_SIDE = 13, 16


def settled_start(problem: Problem, patch: Patch, frame: Frame, kernel: Array) -> Array | None:
    """Return a start for the L2 problem that `patch` poses on `frame`, in natural units; None if it needs none."""
    if (
        frame.extent is None
        or kernel.ndim == 4
        or max(kernel.shape) < _SHORTEST_KERNEL
        or min(patch.size) < _SMALLEST_SIDE
    ):
        return None
    assert isinstance(problem.fidelity, L2)
    grey, small_kernel = _halved(patch.image), _halved_kernel(kernel)
    weights = None if patch.weights is None else _halved(patch.weights)
    # A coarse sample stands for four in the fit and for two in the prior. Channels add in the fit, and share the norm.
    fidelity = L2(2 * problem.fidelity.mu * len(patch.image) ** 0.5)
    small = Frame.around(grey.shape[1:], small_kernel, periodic=False)
    coarse = small.problem(grey, weights, small_kernel, fidelity, problem.prior)
    x = solve(replace(coarse, span=1.0), "adm", {"beta2": _DATA_PENALTY}, tol=0, max_iter=_ITERATIONS).image
    for axis in (2, 1):
        places = np.arange(frame.shape[axis - 1], dtype=x.dtype) - frame.picture[axis - 1].start
        x = _interpolated(x, (places - 0.5) / 2 + small.picture[axis - 1].start, axis)
    return problem.blur.from_data(problem.data + (x - problem.data.mean(axis=0)))


def _halved(image: Array) -> Array:
    """Return the mean over the channels and over each 2×2 cell, as one channel."""
    rows, columns = (side // 2 * 2 for side in image.shape[1:])
    pairs = (image[:, :rows:2] + image[:, 1:rows:2]).mean(axis=0, keepdims=True)
    return np.asarray((pairs[..., :columns:2] + pairs[..., 1:columns:2]) / 4)


def _halved_kernel(kernel: Array) -> Array:
    """Return the kernel with the lower half of this one's spectrum."""

    def low_pass(size: int) -> Array:
        reach = (size + 1) // 4
        return np.sinc(np.arange(-reach, reach + 1)[:, None] - (np.arange(size) - size // 2) / 2)

    halved = low_pass(kernel.shape[0]) @ kernel @ low_pass(kernel.shape[1]).T
    return np.asarray(halved / halved.sum())


def _interpolated(image: Array, places: Array, axis: int) -> Array:
    """Sample a periodic (channels, rows, columns) linearly along axis 1 or 2."""
    below = np.floor(places)
    share = (places - below)[:, None] if axis == 1 else places - below
    before, after = (image.take(below.astype(int) + step, axis, mode="wrap") for step in (0, 1))
    return np.asarray(before + share * (after - before))
