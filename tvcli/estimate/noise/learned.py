"""The noise, read from what the denoiser removes. Where the picture is calm, that is a direct sample of it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.image import Patch
from tvcli.core.jpeg import Quantisation
from tvcli.core.noise import NoiseModel
from tvcli.core.priors.blocks import SIDE
from tvcli.core.runtime.threads import map_threads
from tvcli.core.units import Limits
from tvcli.estimate.noise.classical import OTHER_NOISE, block_power, blocks_of
from tvcli.estimate.noise.law import CALM_SHARE, NO_VARIANCE, Bins, Cells
from tvcli.networks.denoising import denoising_change

# A block is read if this share of it is known. The denoiser takes the filling of denser holes for signal.
_LEAST_KNOWN = 0.9
# At least this share of the blocks must be read.
_LEAST_READ = 1 / 8
# The ground is darker than all but this share of the noisy blocks.
_DARKEST_SHARE = 0.1
# A tone curve and clipping raise the variance at middle brightness by at most this factor. Set on simulated cameras.
_HIGHEST_HUMP = 4.0


class Reading(NamedTuple):
    """What the denoiser found, in the patches' units.

    Attributes:
        white: The law of the variance.
        removed: The power of what it removed from calm blocks, in each cosine coefficient of their brightness.
        signals: The mean of each of those blocks.
    """

    white: NoiseModel
    removed: Array
    signals: Array


def read_with_denoiser(
    patches: Sequence[Patch], limits: Limits, tables: Sequence[Quantisation | None]
) -> Reading | None:
    """Denoise patches in natural units, each with its JPEG `tables` if any. Return None if few blocks are whole."""

    def blocks(index: int) -> Array:
        """Return (2, blocks, channels, 8, 8): the picture, and the denoiser's change to it."""
        patch = patches[index]
        if min(patch.size) < SIDE:
            return np.zeros((2, 0, len(patch.image), SIDE, SIDE), np.float32)
        change = denoising_change(patch.image, limits, jpeg=tables[index])
        is_known = blocks_of(patch.counted).mean(axis=(1, 2, 3)) >= _LEAST_KNOWN
        return np.stack([blocks_of(each)[is_known] for each in (patch.image, change)])

    noisy, change = np.concatenate(map_threads(blocks, range(len(patches))), axis=1)
    if noisy.size < max(_LEAST_READ * sum(patch.image.size for patch in patches), 1):
        return None
    clean = noisy + change
    cells = Cells(clean.mean(axis=(1, 2, 3)), np.mean(change**2, axis=(1, 2, 3)), clean.var(axis=(2, 3)).mean(axis=1))
    # Bars, borders and blown skies vary far less than the noise elsewhere would make them. So does the dark ground
    # under photon noise, but that belongs to the law.
    variation, quiet = noisy.var(axis=(2, 3)).mean(axis=1), np.quantile(cells.variance, 1 - CALM_SHARE) / OTHER_NOISE
    is_noisy = variation >= min(quiet, variation.max())
    is_ground = (variation > NO_VARIANCE) & (cells.signal < np.quantile(cells.signal[is_noisy], _DARKEST_SHARE))
    is_calm = is_noisy & (cells.activity <= np.quantile(cells.activity[is_noisy], CALM_SHARE))
    removed = block_power(change[is_calm]).mean(axis=0).reshape(SIDE, SIDE)
    law = Bins.of(cells.where(is_noisy | is_ground)).curve()
    # Noise may rise or fall with the brightness. A high hump in between is a texture of that brightness, as of a lawn.
    monotone = np.maximum(np.minimum.accumulate(law.variances), np.minimum.accumulate(law.variances[::-1])[::-1])
    return Reading(
        replace(law, variances=np.minimum(law.variances, _HIGHEST_HUMP * monotone)), removed, cells.signal[is_calm]
    )
