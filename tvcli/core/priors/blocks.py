"""Empirical Wiener shrinkage in sliding 8x8 cosine transforms, which keeps the texture that TV flattens."""

from typing import Any

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.runtime.engine import fused_in

SIDE = 8
# Orthonormal; row k is the k-th cosine.
BASIS: Array = np.cos(np.pi * np.arange(SIDE)[:, None] * (np.arange(SIDE) + 0.5) / SIDE) / 2
BASIS[0] /= np.sqrt(2)
# Blocks are trusted most in their middle.
WINDOW: Array = np.kaiser(SIDE, 2.0)


def block_variances(power: Array, shape: Shape) -> Array:
    """Return the variance of each of the 8x8 coefficients, for noise with this power on the half spectrum."""
    down, across = (
        np.abs(BASIS @ np.exp(-2j * np.pi * np.outer(np.arange(SIDE), np.arange(count)) / size)) ** 2 / size
        for count, size in zip(power.shape[-2:], shape, strict=True)
    )
    across[:, 1 : (shape[1] + 1) // 2] *= 2
    return np.asarray(down.astype(power.dtype) @ power @ across.T.astype(power.dtype))


@fused_in("blocks")
def shrink_blocks(noisy: Array, pilot: Array, variances: Array, levels: Array, stride: int, offset: int) -> Array:
    """Scale each coefficient of `noisy` by p² / (p² + variance), with p the pilot's, and average the blocks.

    Args:
        noisy, pilot: Periodic images.
        variances: (channels, 8, 8), positive. Each block's mean is kept whatever its variance.
        levels: (rows, columns), or a single row: the factor on the variances of the block that starts there.
        stride, offset: Blocks start at offset, offset + stride, ... along both axes.
    """
    height, width = noisy.shape[-2:]
    tops, lefts = (np.arange(offset % min(stride, size), size, stride) for size in (height, width))
    columns = (lefts[:, None, None] + np.arange(SIDE)) % width
    summed, weights = np.zeros_like(noisy), np.zeros_like(noisy)
    for top in tops:
        blocks: Any = (slice(None), (top + np.arange(SIDE)[:, None]) % height, columns)
        noise = variances[:, None] * levels[top % len(levels), lefts, None, None]
        power = (BASIS @ pilot[blocks] @ BASIS.T) ** 2
        gain = power / (power + noise)
        gain[..., 0, 0] = 1
        # A block that lets little noise through counts for more.
        weight = np.outer(WINDOW, WINDOW) / (gain**2 * noise).sum(axis=(-2, -1), keepdims=True)
        np.add.at(summed, blocks, weight * (BASIS.T @ (gain * (BASIS @ noisy[blocks] @ BASIS.T)) @ BASIS))
        np.add.at(weights, blocks, weight)
    return np.asarray(summed / weights)
