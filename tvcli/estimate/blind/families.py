"""The Gaussian, the disk and the straight streak that come nearest to explaining a scene."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.kernels import disk, motion
from tvcli.estimate.blind.evidence import Evidence
from tvcli.estimate.blind.frame import around_origin
from tvcli.estimate.blind.support import centred, moments

Point = tuple[float, ...]

_LEAST_RADIUS = 1.5
_LEAST_LENGTH = 3.0


def gaussian_width(kernel: Array) -> float:
    """Return the σ of the Gaussian that correlates best with a kernel, wherever it is put."""
    widths = np.geomspace(0.3, max(kernel.shape) / 2, 120)

    def match(sigma: float) -> float:
        overlap = kernel
        for size in kernel.shape:
            bell = np.exp(-0.5 * ((np.arange(-size, size + 1) - np.array([[0], [0.5]])) / sigma) ** 2)
            bell /= np.sqrt((bell**2).sum(axis=1, keepdims=True))
            placed = bell[:, size + np.arange(size) - np.arange(size)[:, None]].reshape(-1, size)
            overlap = (placed @ overlap).T
        return float(overlap.max())

    coarse = max(range(0, len(widths), 8), key=lambda index: match(widths[index]))
    return float(max(widths[max(coarse - 6, 0) : coarse + 7], key=match))


def disk_radius(evidence: Evidence, kernel: Array, largest: int, hopeless: float) -> float:
    """Return the radius that best fits the spectrum, searching from the kernel's spread and from the cepstrum."""
    troughs, down, across = _troughs(evidence, largest)
    rings = np.rint(np.hypot(down, across)).astype(int).ravel()
    depth = np.bincount(rings, troughs.ravel()) / np.sqrt(np.bincount(rings))
    spread = math.sqrt(2 * np.trace(moments(kernel)[1]))
    starts = [(float(depth.argmin()) / 2,), *((spread * share,) for share in (0.8, 0.9, 1, 1.1, 1.2))]

    def radius(point: Point) -> float:
        return min(max(point[0], _LEAST_RADIUS), largest / 2)

    return radius(_minimum(lambda point: evidence.spectral_cost(disk(radius(point))), starts, hopeless, 0.2))


def streak(evidence: Evidence, kernel: Array, largest: int, hopeless: float) -> tuple[float, float]:
    """Return the length and degrees that best fit the spectrum, searching from the kernel's axis and the cepstrum."""
    troughs, down, across = _troughs(evidence, largest)
    row, column = np.unravel_index(troughs.argmin(), troughs.shape)
    axis = np.linalg.eigh(moments(kernel**2 / (kernel**2).sum())[1])[1][:, 1]
    lengths = max(centred(kernel).shape) * np.geomspace(0.35, 1.1, 12)
    starts = [(float(down[row, 0]), float(across[column])), *(tuple(axis * length) for length in lengths)]

    def polar(point: Point) -> tuple[float, float]:
        return min(max(math.hypot(*point), _LEAST_LENGTH), largest), math.degrees(math.atan2(-point[0], point[1])) % 180

    return polar(_minimum(lambda point: evidence.spectral_cost(motion(*polar(point))), starts, hopeless, 0.5))


def _troughs(evidence: Evidence, largest: int) -> tuple[Array, Array, Array]:
    """Return the cepstrum at the offsets that a blur can have, and those offsets down and across."""
    down, across = around_origin((2 * largest + 1, 2 * largest + 1))
    distance = np.hypot(down, across)
    return evidence.cepstrum[down, across] * ((distance >= _LEAST_LENGTH) & (distance <= largest)), down, across


def _minimum(cost: Callable[[Point], float], starts: list[Point], hopeless: float, step: float) -> Point:
    """Walk downhill along the axes from the best start, unless it costs more than `hopeless`.

    The step halves, twice, when no neighbour is lower.
    """
    remembered, last_step = cache(cost), step / 4
    best = min((tuple(round(value / last_step) * last_step for value in start) for start in starts), key=remembered)
    if remembered(best) > hopeless:
        return best
    for _ in range(12):
        moves = step * np.concatenate([np.eye(len(best)), -np.eye(len(best))])
        lowest = min([best, *(tuple(np.round(best + move, 6).tolist()) for move in moves)], key=remembered)
        if lowest == best:
            if step <= last_step:
                break
            step /= 2
        best = lowest
    return best
