"""Eight complex Fourier transforms at once, one in each vector lane, for multiples of 4 with no prime factor above 5.

An element is 16 floats: eight real parts, then eight imaginary parts. The transform is in place, by decimation in
frequency, and leaves frequency k at `places[k]`. Swapping real and imaginary parts before and after inverts it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.fused.emitting import emitted, steps, when
from tvcli.core.fused.simd import LANES, Vector, load, splat, store

ELEMENT = 2 * LANES

_SIN_3 = math.sin(2 * math.pi / 3)
_COS_5 = math.cos(2 * math.pi / 5)
_SIN_5 = math.sin(2 * math.pi / 5)
_COS_5_TWICE = math.cos(4 * math.pi / 5)
_SIN_5_TWICE = math.sin(4 * math.pi / 5)


class Tables(NamedTuple):
    stages: Array
    twiddles: Array
    places: Array


@lru_cache(64)
def tables(size: int) -> Tables:
    """Return each stage's radix, span and step through the roots, the roots as (cos, sin), and where frequencies go."""
    stages, places, digits, span = [], np.zeros(size, np.intp), np.arange(size), size
    while span > 1:
        radix = next(radix for radix in (5, 3, 4) if span % radix == 0)
        if radix == 4 and span.bit_length() % 2 == 0:  # an odd power of 2
            radix = 2
        stages.append((radix, span // radix, 2 * size // span))
        span //= radix
        places += digits % radix * span * ELEMENT
        digits //= radix
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64).view(np.float32)
    return Tables(np.array(stages, np.intp), twiddles, places)


def _turn(work: Array, at: int, real: Vector, imaginary: Vector, cos: Vector, sin: Vector) -> None:
    store(work, at, real * cos - imaginary * sin)
    store(work, at + LANES, real * sin + imaginary * cos)


def _radix_2(work: Array, first: int, end: int, gap: int, twiddles: Array, root: int) -> None:
    cos, sin = splat(twiddles[root]), splat(twiddles[root + 1])
    for at in steps(first, end, 2 * gap):
        ar, ai, br, bi = load(work, at), load(work, at + LANES), load(work, at + gap), load(work, at + gap + LANES)
        store(work, at, ar + br)
        store(work, at + LANES, ai + bi)
        _turn(work, at + gap, ar - br, ai - bi, cos, sin)


def _radix_3(work: Array, first: int, end: int, gap: int, twiddles: Array, root: int) -> None:
    c1, s1 = splat(twiddles[root]), splat(twiddles[root + 1])
    c2, s2 = splat(twiddles[2 * root]), splat(twiddles[2 * root + 1])
    for at in steps(first, end, 3 * gap):
        ar, ai = load(work, at), load(work, at + LANES)
        br, bi = load(work, at + gap), load(work, at + gap + LANES)
        cr, ci = load(work, at + 2 * gap), load(work, at + 2 * gap + LANES)
        store(work, at, ar + (br + cr))
        store(work, at + LANES, ai + (bi + ci))
        mr, mi = ar - splat(0.5) * (br + cr), ai - splat(0.5) * (bi + ci)
        dr, di = splat(_SIN_3) * (br - cr), splat(_SIN_3) * (bi - ci)
        _turn(work, at + gap, mr + di, mi - dr, c1, s1)
        _turn(work, at + 2 * gap, mr - di, mi + dr, c2, s2)


def _radix_4(work: Array, first: int, end: int, gap: int, twiddles: Array, root: int) -> None:
    c1, s1 = splat(twiddles[root]), splat(twiddles[root + 1])
    c2, s2 = splat(twiddles[2 * root]), splat(twiddles[2 * root + 1])
    c3, s3 = splat(twiddles[3 * root]), splat(twiddles[3 * root + 1])
    for at in steps(first, end, 4 * gap):
        ar, ai = load(work, at), load(work, at + LANES)
        br, bi = load(work, at + gap), load(work, at + gap + LANES)
        cr, ci = load(work, at + 2 * gap), load(work, at + 2 * gap + LANES)
        dr, di = load(work, at + 3 * gap), load(work, at + 3 * gap + LANES)
        pr, pi, qr, qi = ar + cr, ai + ci, ar - cr, ai - ci
        rr, ri, sr, si = br + dr, bi + di, br - dr, bi - di
        store(work, at, pr + rr)
        store(work, at + LANES, pi + ri)
        _turn(work, at + gap, qr + si, qi - sr, c1, s1)
        _turn(work, at + 2 * gap, pr - rr, pi - ri, c2, s2)
        _turn(work, at + 3 * gap, qr - si, qi + sr, c3, s3)


def _last_radix_4(work: Array, end: int) -> None:
    """`_radix_4` on adjacent elements, where every twiddle is 1."""
    for at in steps(0, end, 4 * ELEMENT):
        ar, ai = load(work, at), load(work, at + LANES)
        br, bi = load(work, at + 2 * LANES), load(work, at + 3 * LANES)
        cr, ci = load(work, at + 4 * LANES), load(work, at + 5 * LANES)
        dr, di = load(work, at + 6 * LANES), load(work, at + 7 * LANES)
        pr, pi, qr, qi = ar + cr, ai + ci, ar - cr, ai - ci
        rr, ri, sr, si = br + dr, bi + di, br - dr, bi - di
        result = (pr + rr, pi + ri, qr + si, qi - sr, pr - rr, pi - ri, qr - si, qi + sr)
        for k in range(8):
            store(work, at + k * LANES, result[k])


def _radix_5(work: Array, first: int, end: int, gap: int, twiddles: Array, root: int) -> None:
    for at in steps(first, end, 5 * gap):
        ar, ai = load(work, at), load(work, at + LANES)
        br, bi = load(work, at + gap), load(work, at + gap + LANES)
        cr, ci = load(work, at + 2 * gap), load(work, at + 2 * gap + LANES)
        dr, di = load(work, at + 3 * gap), load(work, at + 3 * gap + LANES)
        er, ei = load(work, at + 4 * gap), load(work, at + 4 * gap + LANES)
        store(work, at, ar + (br + er) + (cr + dr))
        store(work, at + LANES, ai + (bi + ei) + (ci + di))
        for k, outer_cos, inner_cos, outer_sin, inner_sin in (
            (1, _COS_5, _COS_5_TWICE, _SIN_5, _SIN_5_TWICE),
            (2, _COS_5_TWICE, _COS_5, _SIN_5_TWICE, -_SIN_5),
        ):
            mr = ar + splat(outer_cos) * (br + er) + splat(inner_cos) * (cr + dr)
            mi = ai + splat(outer_cos) * (bi + ei) + splat(inner_cos) * (ci + di)
            nr = splat(outer_sin) * (br - er) + splat(inner_sin) * (cr - dr)
            ni = splat(outer_sin) * (bi - ei) + splat(inner_sin) * (ci - di)
            low, high = k * root, (5 - k) * root
            _turn(work, at + k * gap, mr + ni, mi - nr, splat(twiddles[low]), splat(twiddles[low + 1]))
            _turn(work, at + (5 - k) * gap, mr - ni, mi + nr, splat(twiddles[high]), splat(twiddles[high + 1]))


@emitted
def transform(work: Array, stages: Array, twiddles: Array) -> None:
    """Transform the first elements of `work`."""
    size = twiddles.shape[0] // 2
    end = size * ELEMENT
    for stage in steps(0, stages.shape[0] - 1):
        radix, span, turn = (stages[3 * stage + column] for column in range(3))
        for known, butterflies in ((4, _radix_4), (3, _radix_3), (5, _radix_5), (2, _radix_2)):
            with when(radix == known):
                for j in steps(0, span):
                    butterflies(work, j * ELEMENT, end, span * ELEMENT, twiddles, j * turn)
    _last_radix_4(work, end)
