"""Forward differences and their adjoints.

They wrap around the frame. With an `extent`, differences that reach outside the frame's top-left (rows, columns)
count as zero, which is a free border.
"""

import math

import numpy as np

from tvcli.core.arrays import Array, Shape

# The (rows, columns) that each component reaches beyond its pixel.
REACH = {1: ((0, 1), (1, 0)), 2: ((0, 2), (1, 1), (2, 0))}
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


def differences(image: Array, order: int = 1) -> Array:
    """Return (Dh x, Dv x), or at order 2 (Dhh x, √2 Dhv x, Dvv x), whose norm is that of all four."""
    field = np.empty((order + 1, *image.shape), image.dtype)
    across, down = (image, image) if order == 1 else (forward(image, -1), forward(image, -2))
    forward(across, -1, field[0])
    forward(down, -2, field[-1])
    if order == 2:
        forward(across, -2, field[1])
        field[1] *= ROOT_2
    return field


def differences_adjoint(field: Array) -> Array:
    """Apply the adjoint of `differences`; the number of components tells the order."""
    if len(field) == 2:
        across, down = field
    else:
        across = forward_adjoint(field[0], -1) + ROOT_2 * forward_adjoint(field[1], -2)
        down = forward_adjoint(field[2], -2)
    result = forward_adjoint(across, -1)
    result += forward_adjoint(down, -2)
    return result


def confine(field: Array, extent: Shape | None) -> Array:
    """Zero, in place, the differences that reach outside the extent."""
    if extent is not None:
        for component, (rows, columns) in zip(field, REACH[len(field) - 1], strict=True):
            component[..., max(extent[0] - rows, 0) :, :] = 0
            component[..., max(extent[1] - columns, 0) :] = 0
    return field


def laplacian_spectrum(shape: Shape, dtype: np.dtype[np.floating]) -> Array:
    """Return the eigenvalues of DᵀD on the half spectrum. Those of the second order are their squares."""
    down = (2 * np.sin(np.pi * np.arange(shape[0]) / shape[0])) ** 2
    across = (2 * np.sin(np.pi * np.arange(shape[1] // 2 + 1) / shape[1])) ** 2
    return np.asarray(down.astype(dtype)[:, None] + across.astype(dtype))
