"""The sharpener, which removes mild blur without a kernel, and what it sees.

It is told the width of the blur to remove. Where the picture has more, as in a soft background, it leaves the rest,
and where it has less, it removes only that. A width is the standard deviation of a kernel, in pixels.
"""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.filters import box_mean
from tvcli.core.operators.fft import fast_size, irfft2, rfft2
from tvcli.core.operators.layers import fold
from tvcli.core.units import Limits
from tvcli.networks import denoising
from tvcli.networks.correction import correction, extended
from tvcli.networks.features import from_opponent, halved, opponent

# The input channels that follow the denoiser's.
_UNBLURRED = denoising.INPUTS
_WIDTH = denoising.INPUTS + 4
_EVERYWHERE = denoising.INPUTS + 5
_INPUTS = denoising.INPUTS + 6

# The weights were trained with these constants.

# The noise-to-signal ratio of the Wiener filter that gives the network a first guess.
_NOISE_TO_SIGNAL = 0.02
# In pixels: the mirrored margin of that filter.
_MARGIN = 16
# The radius, at half scale, of the local contrast that gives the width its units.
_CONTRAST_RADIUS = 3
# This factor gives the width about the size of the other inputs.
_WIDTH_FACTOR = 0.6

# In pixels: what lies further away hardly changes its result.
RADIUS = 48
# In pixels: the widest blur that it has seen.
WIDEST = 3.6


def sharpening_change(image: Array, limits: Limits, width: float, *, everywhere: bool = False) -> Array:
    """Return what to add to a picture to remove its blur and its noise.

    Args:
        image: Grey or RGB, as (channels, rows, columns), with black at 0.
        limits: Where its samples may be clipped.
        width: The blur to remove.
        everywhere: Remove all blur. The `width` is then only a typical one.
    """
    _, rows, columns = image.shape
    clipping = opponent(halved(extended(limits.side(image), denoising.MULTIPLE)))
    seen = for_sharpener(opponent(extended(image, denoising.MULTIPLE)), clipping, width=width, everywhere=everywhere)
    return from_opponent(correction("sharpener", seen, len(image)))[:, :rows, :columns]


def for_sharpener(image: Array, clipping: Array, *, width: float, everywhere: bool) -> Array:
    """Return the sharpener's input. It begins with the denoiser's, whose first two arguments it shares."""
    seen = denoising.for_denoiser(image, clipping)
    features = np.zeros((*seen.shape[:2], _INPUTS), np.float32)
    features[..., : denoising.INPUTS] = seen
    fold(_first_guess(image[0], width)[None], np.zeros((1, *seen.shape[:2]), np.float32), features, _UNBLURRED)
    contrast = box_mean(np.abs(seen[..., 0]), _CONTRAST_RADIUS)
    features[..., _WIDTH] = _WIDTH_FACTOR * width * contrast
    if everywhere:
        features[..., _EVERYWHERE] = contrast
    return features


def _first_guess(plane: Array, width: float) -> Array:
    """Return what a Wiener filter for a Gaussian blur of this width adds to a plane, without its finest noise."""
    rows, columns = plane.shape
    shape = (fast_size(rows + 2 * _MARGIN), fast_size(columns + 2 * _MARGIN))
    wide = np.pad(plane, [(_MARGIN, shape[0] - rows - _MARGIN), (_MARGIN, shape[1] - columns - _MARGIN)], "symmetric")
    down, across = (
        np.exp(-2 * (np.pi * width * frequencies) ** 2).astype(np.float32)
        for frequencies in (np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1]))
    )
    passed = np.outer(down, across)
    gain = passed * (1 - passed) / (passed**2 + _NOISE_TO_SIGNAL)
    guess = irfft2(rfft2(np.ascontiguousarray(wide)) * gain, shape)
    return np.ascontiguousarray(guess[_MARGIN : _MARGIN + rows, _MARGIN : _MARGIN + columns])
