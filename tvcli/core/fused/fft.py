"""Real 2-D Fourier transforms in float32, for sides that are multiples of 16 with no prime factor above 5.

SciPy's wheels use four lanes at most, and the faster libraries are GPL. Sixteen rows are transformed at once,
eight as real parts and eight as imaginary parts, and then separated by symmetry. Columns go eight at a time.
"""

from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.fused.butterflies import ELEMENT, tables, transform
from tvcli.core.fused.jit import in_bands, loop, part
from tvcli.core.fused.simd import LANES, load, prefetch, rezip, splat, store, transpose, unzip
from tvcli.core.operators.fft import is_smooth

# Groups of eight columns that are fetched together, so that whole cache lines are used.
_GROUPS = 2
# The processor does not foresee steps as long as a row.
_ROWS_AHEAD = 12


@part
def _scratch(count: int) -> Array:
    """Return floats that start on a cache line."""
    floats = np.empty(count + ELEMENT, np.float32)
    return floats[np.intp(ELEMENT - floats.ctypes.data // 4 % ELEMENT) % ELEMENT :]


@loop
def _rows(start: int, stop: int, image: Array, spectrum: Array, radices: Array, twiddles: Array, places: Array) -> None:
    width, pitch = len(places), len(places) + 2
    work, block, half = _scratch(width * ELEMENT), _scratch(LANES * ELEMENT), splat(0.5)
    for top in range(start * ELEMENT, stop * ELEMENT, ELEMENT):
        for lane in (0, LANES):
            for j in range(0, width, LANES):
                transpose(image, (top + lane) * width + j, width, work, j * ELEMENT + lane, ELEMENT)
        transform(work, radices, twiddles)
        for j in range(0, width, LANES):
            for n in range(LANES // 2):
                k = j // 2 + n
                here, mirror = places[k], places[-k]
                ar, ai = half * load(work, here), half * load(work, here + LANES)
                br, bi = half * load(work, mirror), half * load(work, mirror + LANES)
                store(block, 2 * n * ELEMENT, ar + br)
                store(block, (2 * n + 1) * ELEMENT, ai - bi)
                store(block, 2 * n * ELEMENT + LANES, ai + bi)
                store(block, (2 * n + 1) * ELEMENT + LANES, br - ar)
            for lane in (0, LANES):
                transpose(block, lane, ELEMENT, spectrum, (top + lane) * pitch + j, pitch)
        for row in range(ELEMENT):
            spectrum[(top + row) * pitch + width] = work[places[width // 2] + row]
            spectrum[(top + row) * pitch + width + 1] = 0


@loop
def _rows_back(
    start: int, stop: int, spectrum: Array, image: Array, scale: float, radices: Array, twiddles: Array, places: Array
) -> None:
    width, pitch = len(places), len(places) + 2
    work, block, factor = _scratch((width + 1) * ELEMENT), _scratch(LANES * ELEMENT), splat(scale)
    for top in range(start * ELEMENT, stop * ELEMENT, ELEMENT):
        for j in range(0, width, LANES):
            for lane in (0, LANES):
                transpose(spectrum, (top + lane) * pitch + j, pitch, block, lane, ELEMENT)
            for n in range(LANES // 2):
                here = (j // 2 + n) * ELEMENT
                mirror = width * ELEMENT - here
                ar, ai = load(block, 2 * n * ELEMENT), load(block, (2 * n + 1) * ELEMENT)
                br, bi = load(block, 2 * n * ELEMENT + LANES), load(block, (2 * n + 1) * ELEMENT + LANES)
                # Frequencies are stored negated, which turns the forward transform into the inverse.
                store(work, mirror, ar - bi)
                store(work, mirror + LANES, ai + br)
                store(work, here, ar + bi)
                store(work, here + LANES, br - ai)
        for row in range(ELEMENT):
            work[row] = spectrum[(top + row) * pitch]
            work[width // 2 * ELEMENT + row] = spectrum[(top + row) * pitch + width]
        transform(work, radices, twiddles)
        for lane in (0, LANES):
            for j in range(0, width, LANES):
                for n in range(LANES):
                    store(block, n * LANES, factor * load(work, places[j + n] + lane))
                transpose(block, 0, LANES, image, (top + lane) * width + j, width)


@loop
def _columns(
    start: int, stop: int, spectrum: Array, pitch: int, sign: int, radices: Array, twiddles: Array, places: Array
) -> None:
    """Transform in place; `sign` is −1 for the inverse, unscaled. Each plane's last column is a task of its own."""
    height, width = len(places), pitch - 2
    length = (height + 1) * ELEMENT  # one more, or the groups would share cache sets
    work = _scratch(_GROUPS * length)
    tasks = _column_tasks(width)
    for task in range(start, stop):
        plane, left = task // tasks * height * pitch, task % tasks * _GROUPS * ELEMENT
        if left >= width:
            work[:length] = 0
            for row in range(height):
                work[row * ELEMENT] = spectrum[plane + row * pitch + width]
                work[row * ELEMENT + LANES] = spectrum[plane + row * pitch + width + 1]
            transform(work, radices, twiddles)
            for row in range(height):
                spectrum[plane + row * pitch + width] = work[places[sign * row]]
                spectrum[plane + row * pitch + width + 1] = work[places[sign * row] + LANES]
            continue
        groups = min(_GROUPS, (width - left) // ELEMENT)
        for row in range(height):
            for group in range(groups):
                at = plane + row * pitch + left + group * ELEMENT
                prefetch(spectrum, at + _ROWS_AHEAD * pitch + LANES)
                real, imaginary = unzip(load(spectrum, at), load(spectrum, at + LANES))
                store(work, group * length + row * ELEMENT, real)
                store(work, group * length + row * ELEMENT + LANES, imaginary)
        for group in range(groups):
            transform(work[group * length :], radices, twiddles)
        for row in range(height):
            for group in range(groups):
                at, place = plane + row * pitch + left + group * ELEMENT, group * length + places[sign * row]
                prefetch(spectrum, at + _ROWS_AHEAD * pitch + LANES)
                first, second = rezip(load(work, place), load(work, place + LANES))
                store(spectrum, at, first)
                store(spectrum, at + LANES, second)


@loop
def _column_tasks(width: int) -> int:
    return -(-width // (_GROUPS * ELEMENT)) + 1


def _suits(shape: tuple[int, ...]) -> bool:
    return all(side > 0 and side % ELEMENT == 0 and is_smooth(side) for side in shape)


def _floats(array: Array) -> Array:
    return np.require(array, requirements=["C", "W"]).reshape(-1).view(np.float32)


def _transform_columns(floats: Array, shape: Shape, sign: int) -> None:
    pitch = shape[1] + 2
    tasks = len(floats) // (shape[0] * pitch) * _column_tasks(shape[1])
    in_bands(_columns, tasks, len(floats), floats, pitch, sign, *tables(shape[0]))


def rfft2(image: Array) -> Any:
    if image.dtype != np.float32 or not _suits(image.shape[-2:]):
        return NotImplemented
    height, width = image.shape[-2:]
    spectrum = np.empty((*image.shape[:-1], width // 2 + 1), np.complex64)
    in_bands(_rows, image.size // width // ELEMENT, image.size, _floats(image), _floats(spectrum), *tables(width))
    _transform_columns(_floats(spectrum), (height, width), 1)
    return spectrum


def irfft2(spectrum: Array, shape: Shape) -> Any:
    height, width = shape
    if spectrum.dtype != np.complex64 or not _suits(shape) or spectrum.shape[-2:] != (height, width // 2 + 1):
        return NotImplemented
    floats, image = _floats(spectrum), np.empty((*spectrum.shape[:-1], width), np.float32)
    _transform_columns(floats, shape, -1)
    groups = image.size // width // ELEMENT
    in_bands(_rows_back, groups, image.size, floats, _floats(image), 1 / (height * width), *tables(width))
    return image
