"""A free-form kernel, from coarse to fine: at each scale, find the edges and fit the kernel in turn.

Level 0 is the scene's own scale, and each level above has pixels √2 times as wide.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.kernels import gaussian
from tvcli.core.operators.fft import irfft2
from tvcli.estimate.blur.scene import FramedScene, Scene
from tvcli.estimate.blur.shape import enlarged, windowed, without_specks
from tvcli.estimate.blur.sources.edges import cartoon, strong_gradients
from tvcli.estimate.blur.sources.fit import Penalties, fitted

RATIO = math.sqrt(2)
# What an edge pixel costs in the cartoon of level 0, in squared edge heights.
_WEIGHT = 0.015
# How far a kernel can grow at each level.
_MARGIN = 3


@dataclass(frozen=True)
class _Stage:
    """How one level is worked. Edges count in the fit when their square is `salience` times the cartoon's weight."""

    rounds: int
    salience: float
    penalties: Penalties


# For level 0, level 1 and all above.
_STAGES = (
    _Stage(6, 1, Penalties(noise=0.03, ridge=0.01, sparsity=0.018)),
    _Stage(6, 2, Penalties(noise=0.05, ridge=0.05, sparsity=0.018)),
    _Stage(8, 4, Penalties(noise=0.3, ridge=0.2, sparsity=0.005)),
)


def level_for(size: float) -> int:
    """Return the level at which a kernel of this size is about 5 pixels wide."""
    return round(math.log(size / 5, RATIO))


def seed(width: float) -> Array:
    """Return a round kernel to start from."""
    return gaussian(5, 5, width).astype(np.float32)


def _by_edges(scene: Scene, kernel: Array, level: int) -> Array:
    weight, stage = _WEIGHT * RATIO**level + 10 * scene.noise**2, _STAGES[min(level, len(_STAGES) - 1)]
    frame = FramedScene(scene, kernel.shape)
    frame.blurred = frame.with_margin(frame.spectrum_of(kernel))
    for _ in range(stage.rounds):
        transfer = frame.spectrum_of(kernel)
        sharp = cartoon(frame, transfer, weight)
        frame.blurred = frame.refilled(frame.blurred, transfer * sharp)
        edges = strong_gradients(irfft2(sharp, frame.shape), stage.salience * weight)
        kernel = without_specks(fitted(frame, kernel, transfer, edges, stage.penalties))
    return kernel


def descend(
    scene: Scene,
    kernel: Array,
    top: int,
    bottom: int,
    largest: int,
    refined: Callable[[Scene, Array, int], Array] = _by_edges,
) -> Array:
    """Carry a kernel from level `top` down to `bottom`, working the levels below `top`."""
    for level in range(top - 1, bottom - 1, -1):
        factor = RATIO**level
        kernel = windowed(without_specks(enlarged(kernel, RATIO)), _MARGIN, 2 * round(largest / factor / 2) + 1)
        kernel = refined(scene.reduced(factor), kernel, level)
    return kernel
