"""Sliding 8x8 shrinkage. Each strip of eight rows is transformed down its columns once, for all its blocks."""

from typing import Any

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fused.emitting import steps
from tvcli.core.fused.jit import emitted_loop, with_scratch
from tvcli.core.fused.simd import Vector, aligned, load, local, splat, store, total, transpose
from tvcli.core.priors.blocks import BASIS, SIDE, WINDOW
from tvcli.core.runtime.threads import map_threads

_C4, _C1, _C2, _C3, _, _C5, _C6, _C7 = (float(value) for value in BASIS[:, 0])
_WINDOW = WINDOW.astype(np.float32)
_BLOCK = SIDE * SIDE

Eight = tuple[Vector, ...]


def _odd(a: Vector, b: Vector, c: Vector, d: Vector) -> Eight:
    """The odd half of the transform, which is its own transpose."""
    c1, c3, c5, c7 = splat(_C1), splat(_C3), splat(_C5), splat(_C7)
    return (
        c1 * a + c3 * b + c5 * c + c7 * d,
        c3 * a - c7 * b - c1 * c - c5 * d,
        c5 * a - c1 * b + c7 * c + c3 * d,
        c7 * a - c5 * b + c3 * c - c1 * d,
    )


def _cosines(source: Array, at: int, step: int, target: Array, to: int) -> None:
    """Transform the eight vectors that lie `step` apart into eight that are adjacent."""
    x0, x7 = load(source, at), load(source, at + 7 * step)
    x1, x6 = load(source, at + step), load(source, at + 6 * step)
    x2, x5 = load(source, at + 2 * step), load(source, at + 5 * step)
    x3, x4 = load(source, at + 3 * step), load(source, at + 4 * step)
    outer, inner = (x0 + x7) + (x3 + x4), (x1 + x6) + (x2 + x5)
    first, second = (x0 + x7) - (x3 + x4), (x1 + x6) - (x2 + x5)
    y1, y3, y5, y7 = _odd(x0 - x7, x1 - x6, x2 - x5, x3 - x4)
    y0, y4 = splat(_C4) * (outer + inner), splat(_C4) * (outer - inner)
    y2, y6 = splat(_C2) * first + splat(_C6) * second, splat(_C6) * first - splat(_C2) * second
    result = (y0, y1, y2, y3, y4, y5, y6, y7)
    for k in range(SIDE):
        store(target, to + k * SIDE, result[k])


def _add_inverse(source: Array, weight: Vector, target: Array, to: int, step: int) -> None:
    """Add the inverse transform of eight adjacent vectors, times `weight` and the window."""
    y0, y2, y4, y6 = load(source, 0), load(source, 2 * SIDE), load(source, 4 * SIDE), load(source, 6 * SIDE)
    o0, o1, o2, o3 = _odd(load(source, SIDE), load(source, 3 * SIDE), load(source, 5 * SIDE), load(source, 7 * SIDE))
    outer, inner = splat(_C4) * (y0 + y4), splat(_C4) * (y0 - y4)
    first, second = splat(_C2) * y2 + splat(_C6) * y6, splat(_C6) * y2 - splat(_C2) * y6
    even, odd = (outer + first, inner + second, inner - second, outer - first), (o0, o1, o2, o3)
    for k in range(SIDE // 2):
        near, far, share = to + k * step, to + (SIDE - 1 - k) * step, weight * splat(_WINDOW[k])
        store(target, near, load(target, near) + share * (even[k] + odd[k]))
        store(target, far, load(target, far) + share * (even[k] - odd[k]))


def _strip(image: Array, top: int, block: Array, strip: Array) -> None:
    """Leave in `strip` one vector of vertical frequencies for each column."""
    width = image.shape[1]
    for left in steps(0, width, SIDE):
        _cosines(image, top * width + left, width, block, 0)
        transpose(block, 0, SIDE, strip, left * SIDE, SIDE)


@emitted_loop
def _shrink(
    noisy: Array,
    pilot: Array,
    variances: Array,
    levels: Array,
    tops: Array,
    lefts: Array,
    summed: Array,
    weights: Array,
    scratch: Array,
) -> None:
    """Add up the blocks of one plane that is padded so that none wraps. `variances` is transposed."""
    width = noisy.shape[1]
    block, guide, window, mean, one = local(_BLOCK), local(_BLOCK), local(SIDE), local(SIDE), splat(1)
    noisy_strip, pilot_strip, strip_sum, strip_weights = (aligned(scratch)[n * width * SIDE :] for n in range(4))
    for k in range(SIDE):
        window[k], mean[k] = float(_WINDOW[k]), float(k == 0)
    for down in steps(0, tops.shape[0]):
        top = tops[down]
        _strip(noisy, top, block, noisy_strip)
        _strip(pilot, top, block, pilot_strip)
        for at in steps(0, width * (SIDE + 1), SIDE):  # and `strip_weights`, which follows it
            store(strip_sum, at, splat(0))
        row = top % levels.shape[0] * levels.shape[1]
        for across in steps(0, lefts.shape[0]):
            left = lefts[across]
            _cosines(pilot_strip, left * SIDE, SIDE, guide, 0)
            _cosines(noisy_strip, left * SIDE, SIDE, block, 0)
            level, passed = splat(levels[row + left]), splat(0)
            for k in range(SIDE):
                power, noise = load(guide, k * SIDE) * load(guide, k * SIDE), level * load(variances, k * SIDE)
                gain = power / (power + noise)
                if k == 0:
                    gain = gain + load(mean, 0) * (one - gain)
                passed = passed + gain * gain * noise
                store(block, k * SIDE, gain * load(block, k * SIDE))
            weight = one / total(passed)
            _add_inverse(block, weight, strip_sum, left * SIDE, SIDE)
            store(strip_weights, left, load(strip_weights, left) + weight * load(window, 0))
        for left in steps(0, width, SIDE):
            transpose(strip_sum, left * SIDE, SIDE, block, 0, SIDE)
            _add_inverse(block, one, summed, top * width + left, width)
            for k in range(SIDE):
                at = (top + k) * width + left
                store(weights, at, load(weights, at) + splat(_WINDOW[k]) * load(strip_weights, left))


def shrink_blocks(noisy: Array, pilot: Array, variances: Array, levels: Array, stride: int, offset: int) -> Any:
    height, width = noisy.shape[-2:]
    if noisy.dtype != np.float32 or min(height, width) < SIDE:
        return NotImplemented
    tops, lefts = (np.arange(offset % stride, size, stride) for size in (height, width))
    margins = ((0, SIDE), (0, SIDE + -width % SIDE))
    result, levels = np.empty_like(noisy), np.ascontiguousarray(levels, np.float32)

    def shrink(c: int) -> None:
        plane, guide = (np.ascontiguousarray(np.pad(image[c], margins, "wrap"), np.float32) for image in (noisy, pilot))
        sums = np.zeros((2, *plane.shape), np.float32)
        run = with_scratch(_shrink, plane.shape[1] * (3 * SIDE + 1))
        run(plane, guide, np.ascontiguousarray(variances[c].T, np.float32), levels, tops, lefts, sums[0], sums[1])
        sums[:, :SIDE] += sums[:, height:]
        sums[:, :, :SIDE] += sums[:, :, width : width + SIDE]
        np.divide(sums[0, :height, :width], sums[1, :height, :width], out=result[c])

    map_threads(shrink, range(len(noisy)))
    return result
