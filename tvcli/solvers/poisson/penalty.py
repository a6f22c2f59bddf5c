"""The penalty's gradient, L 2λ L s, a slab at a time, so that it takes no array of the volume's size."""

import threading
from collections.abc import Sequence

from tvcli.core.arrays import Array
from tvcli.core.operators.differences import laplacian, laplacian_between

# A slab's 2λ L s is read for the slab itself, and for the one on each side.
_READERS = 3


class PenaltyGradient:
    """The gradient at one root, for threads that overwrite that root as they go.

    Ask `over` once for each slab, in any order. That slab of the root may then be overwritten, since the three slabs of
    2λ L s that rest on it have been computed, and are kept until their last reader has come.
    """

    def __init__(self, root: Array, weights: Array, z_scale: float, slabs: Sequence[slice]) -> None:
        self._root, self._weights, self._z_scale, self._slabs = root, weights, z_scale, slabs
        self._kept: dict[int, Array] = {}
        self._readers_left = [_READERS] * len(slabs)
        self._locks = [threading.Lock() for _ in slabs]

    def over(self, slab: slice) -> Array:
        """Return the gradient on one of the slabs."""
        index, count = self._slabs.index(slab), len(self._slabs)
        # The slab ahead is the new one, and another thread may be at work on those behind.
        after, here, before = (self._bent((index + step) % count) for step in (1, 0, -1))
        return laplacian_between(before[-1], here, after[0], self._z_scale)

    def _bent(self, index: int) -> Array:
        """Return 2λ L s on the slab of this index."""
        with self._locks[index]:
            if self._readers_left[index] == _READERS:
                self._kept[index] = laplacian(self._root, self._slabs[index], self._z_scale)
                self._kept[index] *= self._weights
            self._readers_left[index] -= 1
            return self._kept[index] if self._readers_left[index] else self._kept.pop(index)
