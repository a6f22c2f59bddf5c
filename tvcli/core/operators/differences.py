"""Forward differences and their adjoints.

They wrap around the frame. With an `extent`, differences that reach outside the frame's top-left (rows, columns)
count as zero, which is a free border.
"""

import math
from functools import reduce
from itertools import combinations_with_replacement
from operator import iadd

import numpy as np

from tvcli.core.arrays import Array, Shape

Axes = tuple[int, ...]
PLANE: Axes = (-2, -1)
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


def components(order: int, axes: Axes = PLANE) -> list[Axes]:
    """Return the axes that each component differs along: in a plane (h, v), or at order 2 (hh, hv, vv)."""
    return list(combinations_with_replacement(axes[::-1], order))


def differences(image: Array, order: int = 1, axes: Axes = PLANE) -> Array:
    """Return the `components` of the first or second differences. A mixed one is times √2, for both hv and vh."""
    field = np.empty((len(components(order, axes)), *image.shape), image.dtype)
    firsts = {axis: image if order == 1 else forward(image, axis) for axis in axes}
    for component, along in zip(field, components(order, axes), strict=True):
        forward(firsts[along[0]], along[-1], component)
        if along[0] != along[-1]:
            component *= ROOT_2
    return field


def differences_adjoint(field: Array, order: int = 1, axes: Axes = PLANE) -> Array:
    """Apply the adjoint of `differences`."""
    firsts: dict[int, Array] = {}
    for component, along in zip(field, components(order, axes), strict=True):
        term = component if order == 1 else forward_adjoint(component, along[-1])
        firsts[along[0]] = term if along[0] == along[-1] else firsts[along[0]] + ROOT_2 * term
    return reduce(iadd, (forward_adjoint(first, axis) for axis, first in firsts.items()))


def confine(field: Array, extent: Shape | None, order: int = 1, axes: Axes = PLANE) -> Array:
    """Zero, in place, the differences that reach outside the extent."""
    if extent is not None:
        for component, along in zip(field, components(order, axes), strict=True):
            for axis, length in zip(axes, extent, strict=True):
                component.swapaxes(axis, -1)[..., max(length - along.count(axis), 0) :] = 0
    return field


def laplacian_spectrum(shape: Shape, dtype: np.dtype[np.floating]) -> Array:
    """Return the eigenvalues of DᵀD on the half spectrum. Those of the second order are their squares."""
    down = (2 * np.sin(np.pi * np.arange(shape[0]) / shape[0])) ** 2
    across = (2 * np.sin(np.pi * np.arange(shape[1] // 2 + 1) / shape[1])) ** 2
    return np.asarray(down.astype(dtype)[:, None] + across.astype(dtype))
