"""Noise that neighbouring samples share, as after demosaicing, resizing or a camera's own smoothing.

It is faint at the highest frequencies, where the level is measured, and strong at the middle ones, which deblurring
magnifies. It shows in the calmest blocks, as more power in the middle than their own signal could leave there.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.image import Patch
from tvcli.core.kernels import Kernel
from tvcli.core.units import Limits
from tvcli.estimate.noise.level import NoiseLevel, block_power, complete_blocks, typical_signal

# Five bands of a block's coefficients, ranked from the least signal to the most. The mean is left out.
_BAND_EDGES = (0, 16, 32, 44, 54, 63)
_CALM_SHARE, _FEWEST_BLOCKS = 0.2, 120
# The signal may be this many times a typical picture's, and what is left must still be this much above the finest band.
_SIGNAL_MARGIN, _CLEAR_RATIO, _CLEAR_RATIO_IF_SHARP = 1.5, 1.35, 1.55
# The log ratio of two bands varies by about 0.6 from block to block in noise, and by more in a picture.
_WIDEST_SPREAD = 0.8
# A lattice or a weave is steady too, but stands out at a few frequencies, with a kurtosis near 1.5 instead of 3.
_HIGHEST_PEAK, _LEAST_KURTOSIS = 4.0, 2.4
_AS_WHITE = 1.2
# Noise with this many times the variance of rounding is more than rounding.
_OWN_FLOOR = 2.0
# Independent channels have as much noise in their colour as in their brightness.
_LEAST_CHROMA, _MOST_LEAKED = 0.35, 0.25


class Correlation(NamedTuple):
    """What the calm blocks show.

    Attributes:
        fine: The noise's standard deviation at the highest frequencies.
        factor: White noise this many times as strong would do as much harm. 1 if neighbours are independent.
        joins_channels: The channels share their noise.
    """

    fine: float
    factor: float
    joins_channels: bool


def measure_correlation(patches: Sequence[Patch], kernel: Kernel, limits: Limits, floor: float) -> Correlation | None:
    """Return None if there are too few whole blocks. No noise is below `floor`."""
    blocks, clipped = map(np.concatenate, zip(*(complete_blocks(patch, limits) for patch in patches), strict=True))
    if len(blocks := blocks[~clipped & (np.ptp(blocks, axis=(2, 3)).max(axis=1, initial=0) > 0)]) < _FEWEST_BLOCKS:
        return None
    signal, channels, is_blurred = typical_signal(kernel), blocks.shape[1], not kernel.is_identity
    ranked = np.argsort(signal, kind="stable")
    bands = [ranked[start:stop] for start, stop in pairwise(_BAND_EDGES)]
    power = block_power(blocks.mean(axis=1)) * channels
    activity = (power[:, bands[-1]] / np.sqrt(signal[bands[-1]] + 1e-12)).sum(axis=1)
    calm = np.argsort(activity, kind="stable")[: round(len(blocks) * _CALM_SHARE)]
    calm_power = power[calm]
    observed = np.array([np.median(calm_power[:, band].mean(axis=1)) for band in bands])
    leaked, of_grain = (
        np.array([scene[band].mean() for band in bands]) * observed[-1] / (scene[bands[-1]].mean() + 1e-12)
        for scene in (signal, typical_signal(kernel, grainy=True))
    )

    fine, factor = max(float(observed[0]), floor**2), 1.0
    # Without blur the signal falls so slowly that any margin would hide the noise.
    excess = (observed - _SIGNAL_MARGIN * leaked)[1:3] if is_blurred else (observed - leaked)[1:4]
    is_clear = excess.max() > (_CLEAR_RATIO if is_blurred else _CLEAR_RATIO_IF_SHARP) * fine
    if is_clear and _is_like_noise(calm_power, bands):
        factor = _AS_WHITE * math.sqrt((observed - leaked).max() / fine)
    chroma = math.inf
    # Grey detail would pass for shared noise, so the finest band must hold next to none.
    if channels > 1 and is_blurred and leaked[0] < _MOST_LEAKED * fine:
        chroma = float(np.median(block_power(blocks[calm, 0] - blocks[calm, -1])[:, bands[0]].mean(axis=1))) / 2
    joins_channels = max(chroma, floor**2) < _LEAST_CHROMA * fine
    # What smooths a camera's noise leaves no white noise beneath it. So if there is some, and the rest is no more than
    # a scene's grain would leave under this blur, then it is that grain.
    has_white_floor = fine > _OWN_FLOOR * floor**2 and not joins_channels
    if is_blurred and has_white_floor and (observed - of_grain)[1:3].max() < _CLEAR_RATIO * fine:
        factor = 1.0
    return Correlation(math.sqrt(fine), factor, joins_channels)


def _is_like_noise(power: Array, bands: Sequence[Array]) -> bool:
    """Tell whether the middle frequencies of these blocks are steady, broad and Gaussian."""
    power = power.astype(np.float64) + 1e-10
    is_steady = np.std(np.log(power[:, bands[2]].mean(axis=1) / power[:, bands[0]].mean(axis=1))) < _WIDEST_SPREAD
    middle = power[:, np.concatenate(bands[1:4])]
    means = middle.mean(axis=0)
    kurtosis = (middle**2).mean(axis=0).sum() / (means**2).sum()
    return bool(is_steady and means.max() < _HIGHEST_PEAK * np.quantile(means, 0.8) and kurtosis > _LEAST_KURTOSIS)


# White noise has all of its level at the highest frequencies, and smoothed noise less than this share.
_FINE_SHARE = 0.8


def as_white(measured: NoiseLevel, compression: float, correlation: Correlation | None) -> NoiseLevel:
    """Raise a level from the highest frequencies to the white noise that does as much harm as the real one."""
    if compression:
        return NoiseLevel(math.hypot(measured.sigma, compression), kind="jpeg")
    if correlation is None or (correlation.factor == 1 and not correlation.joins_channels):
        return measured
    return _correlated(measured, correlation.factor)


def given_as_white(given: NoiseLevel, compression: float, correlation: Correlation | None) -> NoiseLevel:
    """Raise a given level, unless the picture agrees with it. It is never lowered."""
    if compression:
        measured = math.hypot(correlation.fine if correlation else 0, compression)
        return NoiseLevel(max(measured, given.sigma), kind="jpeg")
    # Photon noise is weak in the calm blocks for another reason: they are dark.
    if correlation is None or given.gain:
        return given
    if correlation.joins_channels or correlation.fine < _FINE_SHARE * given.sigma:
        return _correlated(given, max(correlation.fine * correlation.factor / given.sigma, 1))
    return given


def _correlated(level: NoiseLevel, factor: float) -> NoiseLevel:
    return replace(
        level,
        sigma=level.sigma * factor,
        gain=level.gain * factor**2,
        speckle=level.speckle * factor**2,
        kind="correlated",
    )
