"""What the networks see, in training and in use.

Features are (rows, columns, channels) at half scale: each 2x2 cell of a picture is folded into channels. Every feature
grows with the picture's gain and ignores its offset, and the networks have no biases, so units do not matter.

Pictures here are (channels, rows, columns) with even sides, grey or in opponent colours.
"""

from collections.abc import Sequence

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.colours import OPPONENT
from tvcli.core.filters import box_mean
from tvcli.core.operators.convolution import mix
from tvcli.core.operators.layers import fold
from tvcli.core.resampling import reduced

# A picture fills this many channels: four places in the cell, for each of three colours.
PICTURE = 12
_MEAN_REACH = 10


def opponent(image: Array, to_rgb: Array | None = None) -> Array:
    """Turn RGB, or what `to_rgb` would turn into it, into opponent colours, in place. Grey stays as it is."""
    return image if len(image) == 1 else mix(OPPONENT if to_rgb is None else OPPONENT @ to_rgb, image)


def from_opponent(image: Array) -> Array:
    """Undo `opponent`, in place."""
    return image if len(image) == 1 else mix(OPPONENT.T, image)


def halved(image: Array) -> Array:
    """Return the image at the scale of the features."""
    return reduced(image, 2)


def brightness(image: Array) -> Array:
    """Return, for grey or RGB and at half scale, the local brightness that the noise's level is a function of."""
    return box_mean(halved(image.mean(axis=0)), 1)


def folded(pictures: Sequence[Array], more: int = 0, centred: bool = False) -> Array:
    """Return the features of these pictures, then `more` empty channels. Grey leaves the colours at 0.

    If `centred`, the first picture loses its local mean.
    """
    channels, rows, columns = pictures[0].shape
    features = np.zeros((rows // 2, columns // 2, PICTURE * len(pictures) + more), np.float32)
    nothing = np.zeros((channels, rows // 2, columns // 2), np.float32)
    for index, picture in enumerate(pictures):
        less = box_mean(halved(picture), _MEAN_REACH) if centred and not index else nothing
        fold(picture, less, features, PICTURE * index)
    return features


def for_refiner(restored: Array, texture: Array, residual: Array, level: Array, passed: Array) -> Array:
    """Return the refiner's input.

    Args:
        restored: The picture to refine.
        texture: What the texture passes added to it.
        residual: Its misfit, brought back through a regularised inverse filter.
        level: The noise's standard deviation, at half scale.
        passed: For 5x5 bands of frequency, the share of the signal that the filter brings back, times the deviation of
            the noise that comes with it. Half of them mirror the others.
    """
    bands = passed.ravel()[: passed.size // 2 + 1]
    features = folded([restored, texture, residual], 1 + len(bands), centred=True)
    features[..., 3 * PICTURE] = level
    features[..., -len(bands) :] = bands.astype(np.float32)
    return features


def for_quality(restored: Array, observed: Array) -> Array:
    """Return the quality network's input, from a grey picture after and before a blur was removed."""
    features = np.empty((restored.shape[1] // 2, restored.shape[2] // 2, 8), np.float32)
    mean = box_mean(halved(restored), _MEAN_REACH)
    fold(restored, mean, features, 0)
    fold(observed, mean, features, 4)
    return features
