"""A picture on its way into a network, and the correction that comes out."""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.operators.layers import unfold
from tvcli.networks.unet import MULTIPLE, shipped


def extended(image: Array, multiple: int = MULTIPLE) -> Array:
    """Return (channels, rows, columns) in float32, mirrored beyond its far edges to a size that the networks take."""
    margins = [(0, 0), *((0, -side % multiple) for side in image.shape[1:])]
    return np.pad(image.astype(np.float32, copy=False), margins, "symmetric")


def correction(network: str, features: Array, channels: int) -> Array:
    """Return what to add to the extended picture, which has so many `channels`, in opponent colours."""
    return unfold(shipped(network)(features[None])[0], channels)
