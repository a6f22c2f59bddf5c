"""The denoiser, and what it sees. `features.py` has the conventions that all networks share.

It has one set of weights for grey and one for colour. It needs nothing but the picture. It does better when it is
also told the noise's level, or the tables of the JPEG file that the picture came from.
"""

import math
from collections.abc import Callable

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.filters import box_mean
from tvcli.core.jpeg import BLOCK, Quantisation
from tvcli.core.noise import FREQUENCIES
from tvcli.core.operators.layers import fold
from tvcli.core.units import Limits
from tvcli.networks.correction import correction
from tvcli.networks.features import PICTURE, brightness, from_opponent, halved, opponent
from tvcli.networks.stabilising import Stabilised, stabilised

# The input channels that follow the picture's.
_LEVEL = PICTURE
_CLIPPING = slice(PICTURE + 1, PICTURE + 4)
_BRIGHTNESS = slice(PICTURE + 4, PICTURE + 7)
_LACKS_LEVEL = PICTURE + 7
_JPEG_STEPS = slice(PICTURE + 8, PICTURE + 13)
_JPEG_GRID = PICTURE + 13
INPUTS = PICTURE + 17

# The radii, at half scale, of the local mean and of the local measure of fine detail.
_MEAN_RADIUS = 10
_DETAIL_RADIUS = 2
# The share of the samples that lie under 0 in training.
_DARKEST_SHARE = 0.001
# These factors give the brightness, and the root of a JPEG step, about the size of the other inputs.
_BRIGHTNESS_FACTOR = 0.1
_STEP_FACTOR = 1.5
# A picture's sides are padded to multiples of this: it is folded, halved three times, and convolved in cells of 4.
MULTIPLE = 64
# In pixels: what lies further away hardly changes its result.
RADIUS = 32


def denoising_change(
    image: Array,
    limits: Limits,
    level: Callable[[Array], Array],
    *,
    is_level_sure: bool = True,
    has_wide_range: bool = False,
    jpeg: Quantisation | None = None,
) -> Array:
    """Return what to add to a picture to remove its noise.

    Args:
        image: Grey or RGB, as (channels, rows, columns), with its darkest values near 0.
        limits: Where its samples may be clipped.
        level: Gives the noise's standard deviation from the brightness.
        is_level_sure: The network is told that. Otherwise it goes by what it sees.
        has_wide_range: The picture may be far brighter than its noise, so the network sees it stabilised.
        jpeg: The tables that the picture was compressed with, if they are known.
    """
    channels, rows, columns = image.shape
    top, left = (-start % BLOCK for start in jpeg.origin) if jpeg else (0, 0)
    margins = ((0, 0), (top, -(top + rows) % MULTIPLE), (left, -(left + columns) % MULTIPLE))
    clipping = opponent(halved(np.pad(limits.side(image), margins, "symmetric")).astype(np.float32))
    wide = np.pad(image.astype(np.float32, copy=False), margins, "symmetric")
    levels = level(brightness(wide))
    # Natural units leave out the samples at the floor, which in a count of few photons are a whole photon darker.
    wide -= min(float(np.quantile(image[:, ::3, ::3], _DARKEST_SHARE)), 0.0)
    seen = stabilised(wide, levels) if has_wide_range else Stabilised(wide, levels)
    features = for_denoiser(opponent(seen.image), clipping, seen.level if is_level_sure else None, jpeg=jpeg)
    change = from_opponent(correction("grey_denoiser" if channels == 1 else "colour_denoiser", features, channels))
    change *= seen.gain
    return change[:, top : top + rows, left : left + columns]


def for_denoiser(
    image: Array, clipping: Array, level: Array | None = None, *, jpeg: Quantisation | None = None
) -> Array:
    """Return the denoiser's input, (rows / 2, columns / 2, `INPUTS`).

    Args:
        image: Grey or in opponent colours, with its darkest values near 0.
        clipping: Like the image, at half scale: made from 1 where a sample is clipped at the top, and −1 at the bottom.
        level: The noise's standard deviation at half scale, if it is known.
        jpeg: The tables that the picture was compressed with, if they are known. A block starts at the first pixel.
    """
    channels, rows, columns = image.shape
    features = np.zeros((rows // 2, columns // 2, INPUTS), np.float32)
    mean = box_mean(halved(image), _MEAN_RADIUS)
    fold(image, mean, features, 0)
    features[..., _BRIGHTNESS][..., :channels] = np.moveaxis(_BRIGHTNESS_FACTOR * mean, 0, -1)
    # The deviation of the finest detail stands in for a level that is not known, and gives flags their units.
    cells = image[0, ::2, ::2] - image[0, 1::2, ::2] - image[0, ::2, 1::2] + image[0, 1::2, 1::2]
    detail = box_mean(np.abs(cells), _DETAIL_RADIUS) * math.sqrt(math.pi / 8)
    features[..., _CLIPPING][..., :channels] = np.moveaxis(clipping * detail, 0, -1)
    features[..., _LEVEL] = detail if level is None else level
    features[..., _LACKS_LEVEL] = detail if level is None else 0
    if jpeg is not None:
        steps = np.sqrt(_typical_steps(jpeg, has_colour=channels > 1)) * (_STEP_FACTOR * jpeg.level)
        features[..., _JPEG_STEPS] = steps
        period = BLOCK // 2
        for index, phase in enumerate((0, period - 1)):
            features[phase::period, :, _JPEG_GRID + index] = steps[0]
            features[:, phase::period, _JPEG_GRID + 2 + index] = steps[0]
    return features


def _typical_steps(jpeg: Quantisation, has_colour: bool) -> Array:
    """Return the mean step at low, middle and high frequencies of the brightness, and low and middle of the colours."""
    bands = (FREQUENCIES <= 2, (FREQUENCIES > 2) & (FREQUENCIES <= 6), FREQUENCIES > 6)
    luma = [jpeg.luma[band].mean() for band in bands]
    chroma = [jpeg.chroma[band].mean() if has_colour else 0.0 for band in bands[:2]]
    return np.array(luma + chroma, np.float32)
