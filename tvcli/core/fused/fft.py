"""Real 2-D Fourier transforms in float32, for sides that are multiples of 16 with no prime factor above 5.

SciPy's wheels use four lanes at most, and the faster libraries are GPL. Sixteen rows are transformed at once,
eight as real parts and eight as imaginary parts, and then separated by symmetry. Columns go eight at a time.
"""

from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.fused.butterflies import ELEMENT, tables, transform
from tvcli.core.fused.emitting import either, steps, when
from tvcli.core.fused.jit import emitted_loop, in_bands, with_scratch
from tvcli.core.fused.simd import LANES, aligned, load, local, prefetch, rezip, splat, store, transpose, unzip
from tvcli.core.operators.fft import is_smooth

# Groups of eight columns that are fetched together, so that whole cache lines are used.
_GROUPS = 2
# Slices lie much further apart than rows, so more is fetched from each at once.
_DEEP_GROUPS = 16
# The processor does not foresee steps as long as a row.
_ROWS_AHEAD = 12


@emitted_loop
def _rows(
    start: int, stop: int, image: Array, spectrum: Array, stages: Array, twiddles: Array, places: Array, scratch: Array
) -> None:
    width, pitch = places.shape[0], places.shape[0] + 2
    work, block, half = aligned(scratch), local(LANES * ELEMENT), splat(0.5)
    for top in steps(start * ELEMENT, stop * ELEMENT, ELEMENT):
        for lane in steps(0, ELEMENT, LANES):
            for j in steps(0, width, LANES):
                transpose(image, (top + lane) * width + j, width, work, j * ELEMENT + lane, ELEMENT)
        transform(work, stages, twiddles)
        for j in steps(0, width, LANES):
            for n in range(LANES // 2):
                k = j // 2 + n
                here, mirror = places[k], places[_wrapped(0 - k, width)]
                ar, ai = half * load(work, here), half * load(work, here + LANES)
                br, bi = half * load(work, mirror), half * load(work, mirror + LANES)
                store(block, 2 * n * ELEMENT, ar + br)
                store(block, (2 * n + 1) * ELEMENT, ai - bi)
                store(block, 2 * n * ELEMENT + LANES, ai + bi)
                store(block, (2 * n + 1) * ELEMENT + LANES, br - ar)
            for lane in (0, LANES):
                transpose(block, lane, ELEMENT, spectrum, (top + lane) * pitch + j, pitch)
        for row in steps(0, ELEMENT):
            spectrum[(top + row) * pitch + width] = work[places[width // 2] + row]
            spectrum[(top + row) * pitch + width + 1] = 0


@emitted_loop
def _rows_back(
    start: int,
    stop: int,
    spectrum: Array,
    image: Array,
    scale: float,
    stages: Array,
    twiddles: Array,
    places: Array,
    scratch: Array,
) -> None:
    width, pitch = places.shape[0], places.shape[0] + 2
    work, block, factor = aligned(scratch), local(LANES * ELEMENT), splat(scale)
    for top in steps(start * ELEMENT, stop * ELEMENT, ELEMENT):
        for j in steps(0, width, LANES):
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
        for row in steps(0, ELEMENT):
            work[row] = spectrum[(top + row) * pitch]
            work[width // 2 * ELEMENT + row] = spectrum[(top + row) * pitch + width]
        transform(work, stages, twiddles)
        for lane in steps(0, ELEMENT, LANES):
            for j in steps(0, width, LANES):
                for n in range(LANES):
                    store(block, n * LANES, factor * load(work, places[j + n] + lane))
                transpose(block, 0, LANES, image, (top + lane) * width + j, width)


@emitted_loop
def _columns(
    start: int,
    stop: int,
    spectrum: Array,
    pitch: int,
    sign: int,
    stages: Array,
    twiddles: Array,
    places: Array,
    scratch: Array,
) -> None:
    """Transform in place; `sign` is −1 for the inverse, unscaled. Each plane's last column is a task of its own."""
    height, width, work = places.shape[0], pitch - 2, aligned(scratch)
    length, tasks = _work_length(height), _column_tasks(width)
    for task in steps(start, stop):
        plane, left = task // tasks * height * pitch, task % tasks * _GROUPS * ELEMENT
        groups = either(left + _GROUPS * ELEMENT <= width, _GROUPS, 1)
        with when(left >= width):
            for row in steps(0, height):
                for imaginary in (0, 1):
                    store(
                        work,
                        row * ELEMENT + imaginary * LANES,
                        splat(spectrum[plane + row * pitch + width + imaginary]),
                    )
        with when(left < width):
            for row in steps(0, height):
                for group in range(_GROUPS):
                    with when(group < groups):
                        at = plane + row * pitch + left + group * ELEMENT
                        prefetch(spectrum, at + _ROWS_AHEAD * pitch + LANES)
                        real, imaginary = unzip(load(spectrum, at), load(spectrum, at + LANES))
                        store(work, group * length + row * ELEMENT, real)
                        store(work, group * length + row * ELEMENT + LANES, imaginary)
        for group in steps(0, groups):
            transform(work[group * length :], stages, twiddles)
        with when(left >= width):
            for row in steps(0, height):
                place = places[_wrapped(sign * row, height)]
                spectrum[plane + row * pitch + width] = work[place]
                spectrum[plane + row * pitch + width + 1] = work[place + LANES]
        with when(left < width):
            for row in steps(0, height):
                place = places[_wrapped(sign * row, height)]
                for group in range(_GROUPS):
                    with when(group < groups):
                        at, held = plane + row * pitch + left + group * ELEMENT, group * length + place
                        prefetch(spectrum, at + _ROWS_AHEAD * pitch + LANES)
                        first, second = rezip(load(work, held), load(work, held + LANES))
                        store(spectrum, at, first)
                        store(spectrum, at + LANES, second)


def _wrapped(index: int, size: int) -> Any:
    return either(index < 0, index + size, index)


def _work_length(size: int) -> int:
    """One element more than a transform has, or two groups would share cache sets."""
    return (size + 1) * ELEMENT


def _column_tasks(width: int) -> int:
    return (width - 1) // (_GROUPS * ELEMENT) + 2


def _suits(shape: tuple[int, ...]) -> bool:
    return all(side > 0 and side % ELEMENT == 0 and is_smooth(side) for side in shape)


def _floats(array: Array) -> Array:
    return np.require(array, requirements=["C", "W"]).reshape(-1).view(np.float32)


def _transform_columns(floats: Array, shape: Shape, sign: int) -> None:
    pitch = shape[1] + 2
    tasks = len(floats) // (shape[0] * pitch) * _column_tasks(shape[1])
    columns = with_scratch(_columns, _GROUPS * _work_length(shape[0]))
    in_bands(columns, tasks, len(floats), floats, pitch, sign, *tables(shape[0]))


def rfft2(image: Array) -> Any:
    if image.dtype != np.float32 or not _suits(image.shape[-2:]):
        return NotImplemented
    height, width = image.shape[-2:]
    spectrum = np.empty((*image.shape[:-1], width // 2 + 1), np.complex64)
    rows = with_scratch(_rows, _work_length(width))
    in_bands(rows, image.size // width // ELEMENT, image.size, _floats(image), _floats(spectrum), *tables(width))
    _transform_columns(_floats(spectrum), (height, width), 1)
    return spectrum


def irfft2(spectrum: Array, shape: Shape) -> Any:
    height, width = shape
    if spectrum.dtype != np.complex64 or not _suits(shape) or spectrum.shape[-2:] != (height, width // 2 + 1):
        return NotImplemented
    floats, image = _floats(spectrum), np.empty((*spectrum.shape[:-1], width), np.float32)
    _transform_columns(floats, shape, -1)
    groups = image.size // width // ELEMENT
    rows = with_scratch(_rows_back, _work_length(width))
    in_bands(rows, groups, image.size, floats, _floats(image), 1 / (height * width), *tables(width))
    return image


@emitted_loop
def _filter_depth(
    start: int,
    stop: int,
    spectra: Array,
    transfer: Array,
    sizes: Array,
    factors: Array,
    stages: Array,
    twiddles: Array,
    places: Array,
    scratch: Array,
) -> None:
    depth, pitch = transfer.shape
    length, scale, signed = (depth + 1) * ELEMENT, splat(factors[0]), splat(factors[1])
    first = aligned(scratch)
    second = first[_DEEP_GROUPS * length :]
    for left in steps(start * _DEEP_GROUPS * ELEMENT, stop * _DEEP_GROUPS * ELEMENT, _DEEP_GROUPS * ELEMENT):
        groups = either(left + _DEEP_GROUPS * ELEMENT <= pitch, _DEEP_GROUPS, (pitch - left) // ELEMENT)
        for z in steps(0, depth):
            for group in steps(0, groups):
                at, to = z * pitch + left + group * ELEMENT, group * length + z * ELEMENT
                with when(z < sizes[0]):
                    real, imaginary = unzip(load(spectra, at), load(spectra, at + LANES))
                    store(first, to, real)
                    store(first, to + LANES, imaginary)
                with when(z >= sizes[0]):
                    store(first, to, splat(0))
                    store(first, to + LANES, splat(0))
        for back in steps(0, 2):
            for group in steps(0, groups):
                transform(first[(back * _DEEP_GROUPS + group) * length :], stages, twiddles)
            for z in steps(back * depth, depth):
                for group in steps(0, groups):
                    at, place = z * pitch + left + group * ELEMENT, group * length + places[z]
                    kr, ki = unzip(load(transfer, at), load(transfer, at + LANES))
                    kr, ki, xr, xi = scale * kr, signed * ki, load(first, place), load(first, place + LANES)
                    # Swapping the parts turns the forward transform into the inverse.
                    store(second, group * length + z * ELEMENT + LANES, kr * xr - ki * xi)
                    store(second, group * length + z * ELEMENT, kr * xi + ki * xr)
        for z in steps(0, sizes[1]):
            for group in steps(0, groups):
                at, place = z * pitch + left + group * ELEMENT, group * length + places[z]
                low, high = rezip(load(second, place + LANES), load(second, place))
                store(spectra, at, low)
                store(spectra, at + LANES, high)


def filter_depth(spectra: Array, transfer: Array, given: int, wanted: int, adjoint: bool) -> Any:
    depth = len(transfer)
    if spectra.dtype != np.complex64 or depth % 4 or not is_smooth(depth) or spectra[0].size % LANES:
        return NotImplemented
    floats = [each.reshape(depth, -1).view(np.float32) for each in (spectra, transfer)]
    tasks = -(-floats[0].shape[1] // (_DEEP_GROUPS * ELEMENT))
    factors = np.array([1, -1 if adjoint else 1], np.float32) / np.float32(depth)
    run = with_scratch(_filter_depth, 2 * _DEEP_GROUPS * (depth + 1) * ELEMENT)
    in_bands(run, tasks, spectra.size, *floats, np.array([given, wanted]), factors, *tables(depth))
    return None
