"""A network's correction to a picture, averaged over mirrored and turned views of it."""

from collections.abc import Callable, Sequence

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.operators.layers import unfold
from tvcli.networks.unet import MULTIPLE, shipped

# The steps along rows and columns, and whether the two are swapped.
_VIEWS = [(1, 1, 0), (-1, -1, 1), (1, -1, 0), (-1, 1, 1)]


def extended(image: Array, multiple: int = MULTIPLE) -> Array:
    """Return (channels, rows, columns) in float32, mirrored beyond its far edges to a size that the networks take."""
    margins = [(0, 0), *((0, -side % multiple) for side in image.shape[1:])]
    return np.pad(image.astype(np.float32, copy=False), margins, "symmetric")


def correction(
    network: str, features: Callable[..., Array], maps: Sequence[Array], views: int, tick: Callable[[], None]
) -> Array:
    """Return what to add to the extended picture `maps[0]`, in opponent colours. The network sees `features(*maps)`."""
    total = np.zeros_like(maps[0])
    for down, across, swapped in _VIEWS[:views]:
        view = [each[..., ::down, ::across].swapaxes(-1, -1 - swapped) for each in (total, *maps)]
        view[0] += unfold(shipped(network)(features(*view[1:])[None])[0], len(total))
        tick()
    total /= views
    return total
