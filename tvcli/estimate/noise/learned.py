"""The noise, read from what the denoiser removes. Where the picture is calm, that is a direct sample of it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, count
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
# A line of a spectrum has this many times the median power of a run of its neighbours. Noise has one in a million.
_LINE_RATIO = 20.0
_RUN = 16
# What has more than this share of its power in lines is a pattern.
_PATTERN_SHARE = 0.5


class Reading(NamedTuple):
    """What the denoiser found, in the patches' units.

    Attributes:
        white: The law of the variance.
        removed: The power of what it removed from calm blocks, in each cosine coefficient of their brightness.
        signals: The mean of each of those blocks.
        is_pattern: Most of what it removed repeats, as a screen or a weave does. It belongs to the picture.
    """

    white: NoiseModel
    removed: Array
    signals: Array
    is_pattern: bool


def read_with_denoiser(
    patches: Sequence[Patch],
    extremes: Limits,
    tables: Sequence[Quantisation | None],
    *,
    rough: NoiseModel,
    has_wide_range: bool,
) -> Reading | None:
    """Denoise patches in natural units, each with its JPEG `tables` if any. Return None if few blocks are whole.

    The `rough` reading of the noise only sets the scale that the network sees.
    """

    def change_to(index: int) -> Array:
        return denoising_change(
            patches[index].image,
            rough.clipping(extremes),
            rough.sigma_at,
            is_level_sure=False,
            has_wide_range=has_wide_range,
            jpeg=tables[index],
        )

    known = [blocks_of(patch.counted).mean(axis=(1, 2, 3)) >= _LEAST_KNOWN for patch in patches]
    samples_read = sum(count(each) for each in known) * SIDE**2
    if samples_read < max(_LEAST_READ * sum(math.prod(patch.size) for patch in patches), 1):
        return None
    changes = map_threads(change_to, range(len(patches)))
    noisy = np.concatenate([blocks_of(patch.image)[each] for patch, each in zip(patches, known, strict=True)])
    change = np.concatenate([blocks_of(whole)[each] for whole, each in zip(changes, known, strict=True)])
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
    law = replace(law, variances=np.minimum(law.variances, _HIGHEST_HUMP * monotone))
    in_lines, in_all = np.sum([_power_in_lines(each.mean(axis=0)) for each in changes], axis=0)
    return Reading(law, removed, cells.signal[is_calm], is_pattern=bool(in_lines > _PATTERN_SHARE * in_all))


def _power_in_lines(plane: Array) -> tuple[float, float]:
    """Return the power in the sharp lines of a plane's spectrum, and all its power.

    A line stands out along both axes. The noise of a sensor's rows or columns stands out along one.
    """
    rows, columns = (side // _RUN * _RUN for side in plane.shape)
    if not rows * columns:
        return 0.0, 0.0
    power = np.abs(np.fft.fft2(plane[:rows, :columns], norm="ortho")) ** 2
    runs = power.reshape(rows // _RUN, _RUN, columns // _RUN, _RUN)
    around = np.maximum(np.median(runs, axis=1, keepdims=True), np.median(runs, axis=3, keepdims=True))
    return float(runs[runs > _LINE_RATIO * around].sum()), float(runs.sum())
