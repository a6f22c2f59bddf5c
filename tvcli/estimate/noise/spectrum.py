"""The noise's spectrum, read without a network.

Demosaicing, resizing, a camera's smoothing and JPEG leave noise that is faint at the highest frequencies, where its
variance is read, and strong at the middle ones, which deblurring magnifies.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.image import Patch
from tvcli.core.jpeg import BLOCK
from tvcli.core.kernels import Kernel
from tvcli.core.noise import NoiseModel
from tvcli.core.units import Limits
from tvcli.estimate.noise.classical import block_power, complete_blocks, typical_signal
from tvcli.estimate.noise.law import CALM_SHARE

# The constants of this module were tuned on simulated camera noise and JPEG, against textures that pass for them.

# Five bands of a block's coefficients, ranked from the least signal to the most. The mean is left out.
_BAND_EDGES = (0, 16, 32, 44, 54, 63)
_FEWEST_BLOCKS = 120
# Under blur, the signal may be this many times a typical picture's.
_SIGNAL_MARGIN = 1.5
# What is left must have this many times the power of the finest band: under blur, and without.
_CLEAR_RATIO = 1.35
_CLEAR_RATIO_IF_SHARP = 1.55
# The log ratio of two bands varies by about 0.6 from block to block in noise, and by more in a picture.
_WIDEST_SPREAD = 0.8
# A lattice or a weave is steady too, but stands out at a few frequencies, with a kurtosis near 1.5 instead of 3.
_HIGHEST_PEAK = 4.0
_LEAST_KURTOSIS = 2.4
# Independent channels have as much noise in their colour as in their brightness, and others under this share.
_LEAST_COLOUR = 0.35
# The most of the finest band that may be signal, for its colour to be judged.
_MOST_LEAKED = 0.25


def with_spectrum(white: NoiseModel, patches: Sequence[Patch], kernel: Kernel, limits: Limits) -> NoiseModel:
    """Add to the white noise of the highest frequencies what the patches show at the others."""
    excess = _excess_of_calm_blocks(patches, kernel, limits, floor=white.sigma**2)
    return white if excess is None else white.with_power(white.sigma**2 * excess)


def _excess_of_calm_blocks(patches: Sequence[Patch], kernel: Kernel, limits: Limits, floor: float) -> Array | None:
    """Return the power of each coefficient over that of the finest, or None if the noise seems white."""
    blocks, clipped = map(np.concatenate, zip(*(complete_blocks(patch, limits) for patch in patches), strict=True))
    blocks = blocks[~clipped & (np.ptp(blocks, axis=(2, 3)).max(axis=1, initial=0) > 0)]
    if len(blocks) < _FEWEST_BLOCKS:
        return None
    signal, power = typical_signal(kernel), block_power(blocks)
    ranked = np.argsort(signal, kind="stable")
    bands = [ranked[start:stop] for start, stop in pairwise(_BAND_EDGES)]
    activity = (power[:, bands[-1]] / np.sqrt(signal[bands[-1]] + 1e-12)).sum(axis=1)
    is_calm = activity <= np.quantile(activity, CALM_SHARE)
    calm = power[is_calm]
    observed = np.array([np.median(calm[:, band].mean(axis=1)) for band in bands])
    leaked = np.array([signal[band].mean() for band in bands]) * observed[-1] / (signal[bands[-1]].mean() + 1e-12)

    finest = max(float(observed[0]), floor)
    if kernel.is_identity:
        # The signal falls so slowly that any margin would hide the noise.
        is_clear = (observed - leaked)[1:4].max() > _CLEAR_RATIO_IF_SHARP * finest
    else:
        is_clear = (observed - _SIGNAL_MARGIN * leaked)[1:3].max() > _CLEAR_RATIO * finest
    if not (is_clear and _is_like_noise(calm, bands)):
        # Grey detail would pass for noise that the channels share, so the finest band must hold next to none.
        if blocks.shape[1] == 1 or kernel.is_identity or leaked[0] > _MOST_LEAKED * finest:
            return None
        colour = block_power(blocks[is_calm, :1] - blocks[is_calm, -1:])[:, bands[0]].mean(axis=1) / 2
        return np.ones((BLOCK, BLOCK)) if np.median(colour) < _LEAST_COLOUR * observed[0] else None
    # The noise under the signal of the last bands cannot be seen, and is taken to level off.
    excess = np.maximum.accumulate(np.maximum((observed - leaked) / finest, 1))
    spectrum = np.full(BLOCK**2, excess[-1])
    for band, ratio in zip(bands, excess, strict=True):
        spectrum[band] = ratio
    return spectrum.reshape(BLOCK, BLOCK)


def _is_like_noise(power: Array, bands: Sequence[Array]) -> bool:
    """Tell whether the middle frequencies of these blocks are steady, broad and Gaussian."""
    power = power.astype(np.float64) + 1e-10
    is_steady = np.std(np.log(power[:, bands[2]].mean(axis=1) / power[:, bands[0]].mean(axis=1))) < _WIDEST_SPREAD
    middle = power[:, np.concatenate(bands[1:4])]
    means = middle.mean(axis=0)
    kurtosis = (middle**2).mean(axis=0).sum() / (means**2).sum()
    return bool(is_steady and means.max() < _HIGHEST_PEAK * np.quantile(means, 0.8) and kurtosis > _LEAST_KURTOSIS)
