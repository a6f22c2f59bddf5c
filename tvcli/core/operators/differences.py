"""Forward differences and their adjoints.

They wrap around the domain. With an `extent`, differences that reach outside the domain's top-left (rows, columns)
count as zero, which is a free border. `Scales` has a factor for each spatial axis, on the differences along it.
"""

import math
from functools import reduce
from itertools import combinations_with_replacement
from operator import iadd

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.runtime.engine import fused_in

Axes = tuple[int, ...]
Scales = tuple[float, ...]
PLANE: Scales = (1.0, 1.0)
ROOT_2 = math.sqrt(2)


def forward(image: Array, axis: int, out: Array | None = None) -> Array:
    """Return x[i + 1] − x[i] along an axis."""
    result = np.empty_like(image) if out is None else out
    source, target = image.swapaxes(axis, -1), result.swapaxes(axis, -1)
    np.subtract(source[..., 1:], source[..., :-1], out=target[..., :-1])
    np.subtract(source[..., :1], source[..., -1:], out=target[..., -1:])
    return result


def forward_adjoint(field: Array, axis: int) -> Array:
    """Return p[i − 1] − p[i] along an axis."""
    result = np.roll(field, 1, axis)
    result -= field
    return result


def components(order: int, scales: Scales = PLANE) -> list[Axes]:
    """Return the axes that each component differs along: in a plane (h, v), or at order 2 (hh, hv, vv)."""
    return list(combinations_with_replacement(range(-1, -1 - len(scales), -1), order))


def _factor(along: Axes, scales: Scales) -> float:
    return math.prod(scales[axis] for axis in along) * (1 if along[0] == along[-1] else ROOT_2)


@fused_in("differences")
def differences(image: Array, order: int = 1, scales: Scales = PLANE) -> Array:
    """Return the `components` of the first or second differences. A mixed one is times √2, for both hv and vh."""
    field = np.empty((len(components(order, scales)), *image.shape), image.dtype)
    firsts = {axis: image if order == 1 else forward(image, axis) for axis in range(-len(scales), 0)}
    for component, along in zip(field, components(order, scales), strict=True):
        forward(firsts[along[0]], along[-1], component)
        if (factor := _factor(along, scales)) != 1:
            component *= factor
    return field


def differences_adjoint(field: Array, order: int = 1, scales: Scales = PLANE) -> Array:
    """Apply the adjoint of `differences`."""
    firsts: dict[int, Array] = {}
    for component, along in zip(field, components(order, scales), strict=True):
        term = component if order == 1 else forward_adjoint(component, along[-1])
        if (factor := _factor(along, scales)) != 1:
            term = factor * term
        firsts[along[0]] = term if along[0] == along[-1] else firsts[along[0]] + term
    return reduce(iadd, (forward_adjoint(first, axis) for axis, first in firsts.items()))


def confine(field: Array, extent: Shape | None, order: int = 1) -> Array:
    """Zero, in place, the differences that reach outside the extent."""
    if extent is not None:
        for component, along in zip(field, components(order, extent), strict=True):
            for axis, length in enumerate(extent, -len(extent)):
                component.swapaxes(axis, -1)[..., max(length - along.count(axis), 0) :] = 0
    return field


def laplacian_spectrum(shape: Shape, dtype: np.dtype[np.floating], scales: Scales = PLANE) -> Array:
    """Return the eigenvalues of DᵀD on the half spectrum. Those of the second order are their squares."""
    steps = np.ix_(*map(np.arange, (*shape[:-1], shape[-1] // 2 + 1)))
    waves = zip(steps, shape, scales, strict=True)
    return np.asarray(sum(((2 * scale * np.sin(np.pi * k / side)) ** 2).astype(dtype) for k, side, scale in waves))


def laplacian(volume: Array, slices: slice, z_scale: float) -> Array:
    """Return these slices of DᵀD applied to a periodic (slices, rows, columns)."""
    start, stop, _ = slices.indices(len(volume))
    return laplacian_between(volume[start - 1], volume[slices], volume[stop % len(volume)], z_scale)


@fused_in("differences")
def laplacian_between(before: Array, slab: Array, after: Array, z_scale: float) -> Array:
    """Return a slab of DᵀD applied to a volume, given the slice on each side of it. Rows and columns are periodic."""
    padded = np.concatenate([before[None], slab, after[None]])
    beside = sum(np.roll(slab, step, axis) for step in (-1, 1) for axis in (1, 2))
    return np.asarray(4 * slab - beside + z_scale**2 * (2 * slab - padded[:-2] - padded[2:]))
