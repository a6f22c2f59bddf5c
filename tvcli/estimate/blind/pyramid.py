"""A free-form kernel, from coarse to fine: at each scale, find the edges and fit the kernel in turn."""

import math

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fft import irfft2
from tvcli.estimate.blind.edges import cartoon, strong_gradients
from tvcli.estimate.blind.fit import fitted
from tvcli.estimate.blind.frame import Frame
from tvcli.estimate.blind.scene import Scene
from tvcli.estimate.blind.support import enlarged, windowed, without_specks

RATIO = math.sqrt(2)
WEIGHT = 0.01
SLOPE = 1.0
NOISE = 10
KEEP = 2
MARGIN = 3
ROUNDS = (6, 6, 10)
_SEED = np.outer([1, 4, 1], [1, 4, 1]).astype(np.float32) / 36


def level_for(size: int) -> int:
    """Return the level at which a kernel of this size is 5 pixels wide at most."""
    return max(math.ceil(math.log(size / 5, RATIO)), 0)


def descend(scene: Scene, kernel: Array | None, levels: range, largest: int) -> Array:
    """Carry the kernel of the level above, or a fresh start, down these levels. Level 0 is the scene's own scale."""
    for level in levels:
        factor = RATIO**level
        limit = 2 * round(largest / factor / 2) + 1
        kernel = _SEED if kernel is None else enlarged(kernel, RATIO)
        kernel = windowed(without_specks(kernel), MARGIN, limit)
        reduced = scene.reduced(factor)
        weight = WEIGHT * factor**SLOPE + NOISE * reduced.noise**2
        kernel = refined(reduced, kernel, weight, ROUNDS[min(level, len(ROUNDS) - 1)])
    assert kernel is not None
    return kernel


def refined(scene: Scene, kernel: Array, weight: float, rounds: int) -> Array:
    """Improve a kernel within its window."""
    frame = Frame(scene, kernel.shape)
    frame.blurred = frame.settled(frame.spectrum_of(kernel))
    for _ in range(rounds):
        transfer = frame.spectrum_of(kernel)
        sharp = cartoon(frame, transfer, weight)
        frame.blurred = frame.refilled(frame.blurred, transfer * sharp)
        edges = strong_gradients(irfft2(sharp, frame.shape), KEEP * weight)
        kernel = without_specks(fitted(frame, kernel, transfer, edges))
    return kernel
