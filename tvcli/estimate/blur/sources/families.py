"""The Gaussian, the disk and the straight streak that come nearest to explaining a scene, each as a spec."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.operators.convolution import around_origin
from tvcli.core.specs import parse_blur
from tvcli.estimate.blur.likelihood import Likelihood
from tvcli.estimate.blur.shape import moments

_LEAST_WIDTH = 3.0
_MOST_MOVES = 12
# A family is searched closely only if a first guess has this share of the free-form kernel's score.
_PROMISING = 0.4


def softness(kernel: Array) -> str:
    """Return the Gaussian that correlates best with a kernel, wherever it is put to half a pixel."""
    widths = np.geomspace(0.3, max(kernel.shape) / 2, 120).tolist()

    def match(sigma: float) -> float:
        overlap = kernel
        for size in kernel.shape:
            bell = np.exp(-0.5 * ((np.arange(-size, size + 1) - np.array([[0], [0.5]])) / sigma) ** 2)
            bell /= np.sqrt((bell**2).sum(axis=1, keepdims=True))
            placed = bell[:, size + np.arange(size) - np.arange(size)[:, None]].reshape(-1, size)
            overlap = np.einsum("ij,jk->ki", placed, overlap)
        return float(overlap.max())

    coarse = max(range(0, len(widths), 8), key=lambda index: match(widths[index]))
    return f"G({round(max(widths[max(coarse - 6, 0) : coarse + 7], key=match), 2):g})"


def defocus(likelihood: Likelihood, kernel: Array, largest: int, width: float | None = None) -> str:
    """Return the disk that best fits the spectrum, searching from the cepstrum, the kernel and any measured `width`."""
    troughs, down, across = _troughs(likelihood, largest)
    rings = np.rint(np.hypot(down, across)).astype(int).ravel()
    depth = np.bincount(rings, troughs.ravel()) / np.sqrt(np.bincount(rings))
    spread = math.sqrt(2 * np.trace(moments(kernel)[1]))
    radii = [spread] if width is None else [spread, 2 * width]
    starts = np.array([depth.argmin() / 2, *np.outer(radii, np.linspace(0.8, 1.2, 5)).ravel()])[:, None]

    def spec(point: Array) -> str:
        return f"D({round(min(max(point[0], _LEAST_WIDTH / 2), largest // 2), 2):g})"

    return _climb(likelihood, spec, starts, 0.2, kernel)


def streak(likelihood: Likelihood, kernel: Array, largest: int) -> str:
    """Return the motion that best fits the spectrum, searching from the cepstrum and along the kernel's axis."""
    troughs, down, across = _troughs(likelihood, largest)
    row, column = np.unravel_index(troughs.argmin(), troughs.shape)
    axis = np.linalg.eigh(moments(kernel**2 / (kernel**2).sum())[1])[1][:, 1]
    lengths = max(kernel.shape) * np.geomspace(0.35, 1.1, 12)
    starts = np.vstack([(down[row, 0], across[0, column]), np.outer(lengths, axis)])

    def spec(point: Array) -> str:
        length, degrees = min(max(math.hypot(*point), _LEAST_WIDTH), largest), math.degrees(math.atan2(*point))
        return f"M({round(length, 1):g},{round(-degrees, 1) % 180:g})"

    return _climb(likelihood, spec, starts, 0.5, kernel)


def _troughs(likelihood: Likelihood, largest: int) -> tuple[Array, Array, Array]:
    """Return the cepstrum at the offsets that a blur can have, and those offsets down and across."""
    down, across = around_origin((2 * largest + 1, 2 * largest + 1))
    distance = np.hypot(down, across)
    return likelihood.cepstrum[down, across] * ((distance >= _LEAST_WIDTH) & (distance <= largest)), down, across


def _climb(likelihood: Likelihood, spec: Callable[[Array], str], starts: Array, step: float, rival: Array) -> str:
    """Walk uphill along the axes from the best start, if that is promising. The step halves twice."""
    spec_score = cache(lambda text: likelihood.spectral_score(parse_blur(text).kernel.taps))

    def score(point: Array) -> float:
        return spec_score(spec(point))

    last_step, axes = step / 4, np.eye(starts.shape[1])
    best = max(np.round(starts / last_step) * last_step, key=score)
    for _ in range(_MOST_MOVES if score(best) >= _PROMISING * likelihood.spectral_score(rival) else 0):
        higher = max(best + step * np.vstack([axes, -axes]), key=score)
        if score(higher) > score(best):
            best = higher
        elif step > last_step:
            step /= 2
        else:
            break
    return spec(best)
