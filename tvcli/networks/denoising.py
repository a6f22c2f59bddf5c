"""What the denoiser sees and says. `features.py` has the conventions that all networks share.

The denoiser needs nothing but the picture. It does better when it is also told the noise's level, or the tables of
the JPEG file that the picture came from.
"""

import math

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.filters import box_mean
from tvcli.core.jpeg import BLOCK, Quantisation
from tvcli.core.operators.layers import fold
from tvcli.networks.features import PICTURE, halved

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
# These factors give the brightness, and the root of a JPEG step, about the size of the other inputs.
_BRIGHTNESS_FACTOR = 0.1
_STEP_FACTOR = 1.5 / 255


def for_denoiser(
    image: Array, clipping: Array, level: Array | None = None, jpeg: Quantisation | None = None, white: float = 1.0
) -> Array:
    """Return the denoiser's input, (rows / 2, columns / 2, `INPUTS`).

    Args:
        image: Grey or in opponent colours, with its darkest values near 0.
        clipping: Like the image, at half scale: made from 1 where a sample is clipped at the top, and −1 at the bottom.
        level: The noise's standard deviation at half scale, if it is known.
        jpeg: The tables that the picture was compressed with, if they are known. A block starts at the first pixel.
        white: The step from black to white, in the image's units. Only the tables need it.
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
        steps = np.sqrt(_typical_steps(jpeg, has_colour=channels > 1)) * (_STEP_FACTOR * white)
        features[..., _JPEG_STEPS] = steps
        period = BLOCK // 2
        for index, phase in enumerate((0, period - 1)):
            features[phase::period, :, _JPEG_GRID + index] = steps[0]
            features[:, phase::period, _JPEG_GRID + 2 + index] = steps[0]
    return features


def _typical_steps(jpeg: Quantisation, has_colour: bool) -> Array:
    """Return the mean step at low, middle and high frequencies of the brightness, and low and middle of the colours."""
    frequency = np.add.outer(np.arange(BLOCK), np.arange(BLOCK))
    bands = (frequency <= 2, (frequency > 2) & (frequency <= 6), frequency > 6)
    luma = [jpeg.luma[band].mean() for band in bands]
    chroma = [jpeg.chroma[band].mean() if has_colour else 0.0 for band in bands[:2]]
    return np.array(luma + chroma, np.float32)
