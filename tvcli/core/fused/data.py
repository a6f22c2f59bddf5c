"""The sample-by-sample passes of an iteration."""

import math
from typing import Any

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fidelities import L1, L2, KullbackLeibler, Pointwise
from tvcli.core.fused.jit import in_bands, loop, loop_in_place
from tvcli.core.operators.convolution import Convolution
from tvcli.core.splitting import Steps

_SQUARES, _ABSOLUTE, _POISSON = range(3)
_KINDS = {L2: _SQUARES, L1: _ABSOLUTE, KullbackLeibler: _POISSON}


def _as_rows(image: Array) -> Array:
    """View a volume as one tall picture."""
    return image.reshape(len(image), -1, image.shape[-1])


@loop
def _split_data(
    start: int, stop: int, predicted: Array, state: Array, data: Array, weights: Array, kind: int, numbers: Array
) -> None:
    strength, floor, ceiling, gamma, relax, one, half, zero = numbers
    for c in range(len(data)):
        for i in range(start, stop):
            plane, row = c % len(weights), i % weights.shape[1]
            for j in range(data.shape[2]):
                mapped, stored, observed = predicted[c, i, j], state[c, i, j], data[c, i, j]
                point, pull = stored + (one + gamma) * mapped, strength * weights[plane, row, j]
                residual = point - observed
                if kind == _SQUARES:
                    clipped = ((residual > zero) & (observed >= ceiling)) | ((residual <= zero) & (observed <= floor))
                    split = point - (zero if clipped else residual) * pull / (one + pull)
                elif kind == _ABSOLUTE:
                    split = point - min(max(residual, -pull), pull)
                else:
                    middle = half * (point - pull)
                    split = middle + np.sqrt(middle * middle + pull * observed)
                multiplier = stored + (gamma + relax) * mapped - relax * split
                predicted[c, i, j] = split - multiplier
                state[c, i, j] = multiplier - gamma * split


def split_data(
    predicted: Array,
    state: Array,
    data: Array,
    weights: Array | None,
    fidelity: Pointwise,
    penalty: float,
    steps: Steps,
) -> Any:
    if isinstance(fidelity, L1) and fidelity.is_complex:
        return NotImplemented
    if (kind := _KINDS.get(type(fidelity))) is None:
        raise TypeError(f"the fused data step does not know the fidelity {type(fidelity).__name__}")
    bounds = fidelity.limits if isinstance(fidelity, L2) else (0, 0)
    numbers = np.array([fidelity.mu / penalty, *bounds, *steps, 1, 0.5, 0], data.dtype)
    if weights is None:
        weights = np.ones((1, 1, data.shape[-1]), data.dtype)
    arrays = list(map(_as_rows, (predicted, state, data, weights)))
    in_bands(_split_data, arrays[0].shape[1], data.size, *arrays, kind, numbers)
    return predicted


@loop_in_place
def _change_and_size(start: int, stop: int, image: Array, previous: Array, sums: Array) -> None:
    for i in range(start, stop):
        for c in range(len(image)):
            change = size = image.dtype.type(0)
            for j in range(image.shape[2]):
                step = image[c, i, j] - previous[c, i, j]
                change += step * step
                size += previous[c, i, j] * previous[c, i, j]
            sums[0, i] += change
            sums[1, i] += size


def change_and_size(image: Array, previous: Array) -> tuple[float, float]:
    image, previous = _as_rows(image), _as_rows(previous)
    sums = np.zeros((2, image.shape[1]))  # by row, so the total does not depend on the number of threads
    in_bands(_change_and_size, image.shape[1], image.size // 4, image, previous, sums)
    return math.sqrt(sums[0].sum()), math.sqrt(sums[1].sum())


@loop_in_place
def _combine(
    start: int, stop: int, right: Array, target: Array, blur: Array, inverse: Array, weight: float, predict: bool
) -> None:
    """Complex numbers are pairs of floats here, which vectorises."""
    for c in range(len(right)):
        plane, scale = c % len(inverse), inverse.dtype.type(weight)
        for i in range(start, stop):
            for j in range(inverse.shape[2]):
                kr, ki, tr, ti = blur[i, 2 * j], blur[i, 2 * j + 1], target[c, i, 2 * j], target[c, i, 2 * j + 1]
                xr = inverse[plane, i, j] * (right[c, i, 2 * j] + scale * (kr * tr + ki * ti))
                xi = inverse[plane, i, j] * (right[c, i, 2 * j + 1] + scale * (kr * ti - ki * tr))
                right[c, i, 2 * j], right[c, i, 2 * j + 1] = xr, xi
                if predict:
                    target[c, i, 2 * j], target[c, i, 2 * j + 1] = kr * xr - ki * xi, kr * xi + ki * xr


def solve_normal(right: Array, target: Array, blur: Convolution, inverse: Array, weight: float, predict: bool) -> Any:
    if blur.mixes_channels or len(blur.shape) > 2:
        return NotImplemented
    pairs = (array.view(inverse.dtype) for array in (right, target, blur.spectrum))
    planes = inverse.reshape(-1, *blur.spectrum.shape)
    in_bands(_combine, len(blur.spectrum), right.size, *pairs, planes, float(weight), predict)
    return None


@loop_in_place
def _mix(start: int, stop: int, matrix: Any, image: Array) -> None:
    a, b, c, d, e, f, g, h, k = matrix
    for i in range(start, stop):
        for j in range(image.shape[2]):
            x, y, z = image[0, i, j], image[1, i, j], image[2, i, j]
            image[0, i, j] = a * x + b * y + c * z
            image[1, i, j] = d * x + e * y + f * z
            image[2, i, j] = g * x + h * y + k * z


def mix(matrix: Array, image: Array) -> Array:
    in_bands(_mix, image.shape[1], image.size // 4, tuple(np.array(matrix, image.dtype).flat), image)
    return image
