"""The error that JPEG compression left, seen from the steps between its 8x8 blocks.

That error is smooth inside a block, so estimates that assume white noise miss it, and deblurring magnifies it.
"""

import math
from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.image import Patch

BLOCK = 8
# Edges of the picture are kept out by using only the smaller steps.
_KEPT = 0.75
_CLEAR_RATIO = 1.3
# White noise of this many times the steps' size calls for the same smoothing. Larger steps are a drawn grid.
_AS_NOISE, _LARGEST = 3.2, 0.06


def compression_sigma(patches: Sequence[Patch]) -> float:
    """Return the level of white noise that does as much harm as the compression, or 0 if there are no blocks.

    The patches lie whole blocks apart.
    """
    usable = [patch for patch in patches if min(patch.size) >= 8 * BLOCK and patch.counted.mean() > 0.9]
    if not usable:
        return 0.0
    brightness = [patch.image.mean(axis=0) for patch in usable]
    energies = np.mean([[_roughness(grey), _roughness(grey.T)] for grey in brightness], axis=0)
    grids = energies.argmax(axis=1)
    at_edges, inside = energies[(0, 1), grids], energies[(0, 1), grids - BLOCK // 2]
    if (at_edges <= _CLEAR_RATIO * inside).any():
        return 0.0
    sigma = _AS_NOISE * math.sqrt(len(usable[0].image) * np.mean(at_edges - inside))
    return sigma if sigma < _LARGEST else 0.0


def _roughness(grey: Array) -> Array:
    """Return the energy of third differences on each of the eight grids of columns."""
    steps = np.diff(grey, 3)
    steps = np.sort(steps[:, : steps.shape[1] // BLOCK * BLOCK].reshape(-1, BLOCK).T ** 2 / 20)
    return np.asarray(steps[:, : round(_KEPT * steps.shape[1])].mean(axis=1))
