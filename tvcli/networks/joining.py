"""The joiner, which says where a kernel's result is better than the sharpener's, and what it sees.

It only weighs what it is given, so it can add no detail of its own. The joined picture is the sharpener's, plus shares
of four `differences`: three bands of frequency that lead to the kernel's result, and one that leads back to the data.
"""

import math
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.filters import box_mean
from tvcli.core.model import ForwardModel
from tvcli.core.operators.layers import fold, unfold
from tvcli.networks.correction import extended
from tvcli.networks.denoising import MULTIPLE
from tvcli.networks.features import halved
from tvcli.networks.unet import shipped

# The weights were trained with these constants.

DIFFERENCES = 4
# In pixels: the radii of the means that part the bands.
_FINE_RADIUS = 1
_COARSE_RADIUS = 4
# The radius, at half scale, of the local mean and contrast.
_RADIUS = 5
# With white at 1: contrast well below this is not brought up to the same size as the rest.
_FAINT = 0.01
# This factor gives the misfit about the size of the other inputs.
_MISFIT_FACTOR = 4.0
# In pixels: the widest kernel that it has seen.
_WIDEST = 12.0
# A likelihood score beyond which more says little.
_SURE_EVIDENCE = 0.2


class Rivals(NamedTuple):
    """Two restorations of a picture. Pictures are (channels, rows, columns), with black at 0 and white at 1.

    Attributes:
        data: The blurred picture.
        sharpened: The sharpener's result, or the data where that is not run.
        deconvolved: The kernel's.
        misfit: The latter, blurred again, less the data.
        model: The kernel and what is known of it, with its error in the pictures' units.
    """

    data: Array
    sharpened: Array
    deconvolved: Array
    misfit: Array
    model: ForwardModel


def joined(rivals: Rivals) -> Array:
    """Return the picture that has the better of each."""
    _, rows, columns = rivals.data.shape
    said = unfold(shipped("joiner")(for_joiner(rivals)[None])[0], DIFFERENCES)[:, :rows, :columns]
    shares = (1 + np.tanh(said / 2)) / 2
    return np.asarray(rivals.sharpened + sum(map(np.multiply, shares, differences(rivals))))


def differences(rivals: Rivals) -> list[Array]:
    """Return what the joiner's outputs are the log odds of adding to the sharpener's result."""
    whole = rivals.deconvolved - rivals.sharpened
    smooth = box_mean(whole, _FINE_RADIUS)
    coarse = box_mean(smooth, _COARSE_RADIUS)
    return [whole - smooth, smooth - coarse, coarse, rivals.data - rivals.sharpened]


def for_joiner(rivals: Rivals) -> Array:
    """Return the joiner's input. It sees brightness, over its local contrast."""
    deconvolved = rivals.deconvolved.clip(0, 1)
    pictures = (rivals.sharpened, deconvolved, rivals.data, _MISFIT_FACTOR * rivals.misfit)
    planes = extended(np.stack([each.mean(axis=0) for each in pictures]), MULTIPLE)
    mean = box_mean(halved(planes[0]), _RADIUS)
    features = np.zeros((*mean.shape, 26), np.float32)
    fold(planes, np.stack([mean, mean, mean, 0 * mean]), features, 0)
    contrast = np.sqrt(box_mean(np.mean(features[..., :8] ** 2, axis=-1), _RADIUS) + _FAINT**2)
    colour = deconvolved - rivals.sharpened
    features[..., 16] = halved(extended(np.abs(colour[:1] - colour[-1:]), MULTIPLE))[0]
    features[..., :17] /= contrast[..., None]
    features[..., 17] = np.log(contrast / _FAINT) / 2
    features[..., 18] = halved(planes[2]).clip(0, 1)
    features[..., 19] = halved(extended(rivals.data.max(axis=0)[None], MULTIPLE))[0].clip(0, 1) ** 16
    model, width = rivals.model, rivals.model.kernel.width
    features[..., 20] = math.log1p(min(width, _WIDEST)) - 1
    features[..., 21] = np.clip(2 * math.log((1 + width) / (1 + model.width)), -2, 2)
    features[..., 22] = min(model.error / _FAINT, 4) / 2
    # The networks have no biases, so a constant stands in for them.
    features[..., 23] = 1
    features[..., 24] = 2 * math.tanh(model.evidence / _SURE_EVIDENCE)
    features[..., 25] = model.linear
    return features
