"""How far each sample of a frame counts: as far as it is like what the first frame predicts.

The usual difference is learnt from the frame itself, so any noise serves, as does seeing that varies. Pictures are
(rows, columns, channels).
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from tvcli.core.arrays import Array, Mask
from tvcli.restore.merging.frames import grey_of

# The constants of this module were set by trial, on simulated and real bursts.

# In pixels: the widths at which pictures are compared, for a cosmic ray and for a faint thing that moves.
_WIDTHS = (0.7, 3.0)
# In usual differences: between these a sample's weight falls from 1 to 0.
_BOUNDS = (3.2, 4.5)
# The usual difference is read in so many equal parts of the samples, from dark to bright.
_KNOTS = 8
# The share of the samples with the most detail, which show how well that repeats.
_DETAILED_SHARE = 0.02
# The least share of the detail that may differ. Seeing changes a star's shape, and to weigh that would take its flux.
_LEAST_MISMATCH = 0.02
_LEAST_MISMATCH_IN_SEEING = 0.3
_DEVIATIONS_IN_MEDIAN = 1.4826
# In pixels: the thickness of a subject, in a photograph and in counts.
_THICKNESS = 5
_THICKNESS_IN_COUNTS = 13
# A subject has at least this share of its energy in its thick parts.
_THICK_SHARE = 0.15
# In usual differences from a median, which are small as it is often the frame itself: what stands out.
_TRANSIENT = 5.0
# About so many samples of a band show the usual difference.
_SAMPLED = 1 << 15
_SQUARE = np.ones((5, 5), np.uint8)
# In pixels: what lies further away does not change a weight.
RADIUS = 24


def _smoothed(image: Array, width: float) -> Array:
    """Two means over a square are far quicker than a wide Gaussian, and serve as well."""
    if width <= 1:
        return np.asarray(cv2.GaussianBlur(image, (5, 5), width)).reshape(image.shape)
    square = (round(math.sqrt(6) * width) | 1,) * 2
    return np.asarray(cv2.blur(cv2.blur(image, square), square)).reshape(image.shape)


def _largest(image: Array) -> Array:
    """Return the largest size among the channels."""
    largest = np.abs(image[..., 0])
    for channel in range(1, image.shape[-1]):
        np.maximum(largest, np.abs(image[..., channel]), out=largest)
    return largest


@dataclass(frozen=True, eq=False)
class Compared:
    """An image beside the picture that `predicted` it.

    Attributes:
        difference: The image less that picture.
        is_known: Where the image holds data.
        brightness: That of the picture.
        detail, departure: At each width, the size of the picture's detail and that of the difference.
    """

    predicted: Array
    difference: Array
    is_known: Mask
    brightness: Array
    detail: list[Array]
    departure: list[Array]

    @classmethod
    def of(cls, image: Array, is_known: Mask, predicted: Array) -> "Compared":
        difference, grey = image - predicted, grey_of(predicted)
        difference[~is_known] = 0
        fine, coarse, ground = (_smoothed(grey, width) for width in (*_WIDTHS, 2 * _WIDTHS[-1]))
        detail = [np.asarray(cv2.dilate(band, _SQUARE)) for band in ((fine - coarse).clip(0), np.abs(coarse - ground))]
        departure = [_largest(_smoothed(difference, width)) for width in _WIDTHS]
        return cls(predicted, difference, is_known, fine, detail, departure)

    def samples(self) -> Array:
        """Return some known samples as columns: the brightness, the details and the departures."""
        picks = np.flatnonzero(self.is_known)[:: self.is_known.size // _SAMPLED | 1]
        return np.stack([each.ravel()[picks] for each in (self.brightness, *self.detail, *self.departure)])

    def mixed(self, weights: Array) -> Array:
        """Return the image as far as these weights say, and else the prediction."""
        return np.asarray(self.predicted + weights[..., None] * self.difference)


@dataclass(frozen=True, eq=False)
class Usual:
    """A frame's usual difference at each width: from `noise` at each `brightness`, and as a share of the detail."""

    brightness: Array
    noise: Array
    mismatch: Array

    @classmethod
    def of(cls, samples: Array, *, has_seeing: bool = False) -> "Usual":
        """Read it from the `samples` of a `Compared`."""
        samples = samples if samples.shape[1] >= _KNOTS else np.zeros((len(samples), _KNOTS), np.float32)
        brightness, detail, differences = samples[0], *np.split(samples[1:], 2)
        parts = np.array_split(np.argsort(brightness), _KNOTS)
        knots = np.array([brightness[part].mean() for part in parts])
        noise = _DEVIATIONS_IN_MEDIAN * np.array([np.median(differences[:, part], axis=1) for part in parts]).T
        # A subject that moves may have all the samples of one brightness.
        noise = np.minimum(noise, 3 * np.median(noise, axis=1, keepdims=True))
        mismatch = []
        for sizes, found, levels in zip(detail, differences, noise, strict=True):
            is_detailed = sizes >= np.quantile(sizes, 1 - _DETAILED_SHARE)
            excess = (_DEVIATIONS_IN_MEDIAN * found) ** 2 - np.interp(brightness, knots, levels) ** 2
            mismatch.append(np.sqrt(np.median((excess / (sizes**2 + 1e-30))[is_detailed]).clip(0)))
        return cls(knots, noise, np.clip(mismatch, _LEAST_MISMATCH_IN_SEEING if has_seeing else _LEAST_MISMATCH, None))

    def surprise(self, compared: Compared) -> Array:
        """Return the difference over the usual one, at the width that shows most."""
        surprise, coarse = np.zeros_like(compared.brightness), compared.brightness[::2, ::2]
        for found, detail, noise, mismatch in zip(
            compared.departure, compared.detail, self.noise, self.mismatch.tolist(), strict=True
        ):
            level = cv2.resize(np.interp(coarse, self.brightness, noise).astype(np.float32), found.shape[::-1])
            np.maximum(surprise, found / (cv2.magnitude(level, mismatch * detail) + 1e-30), out=surprise)
        return surprise

    def weights(self, compared: Compared) -> Array:
        """Return a weight from 0 to 1 for each pixel. That of a sample's neighbours counts too."""
        low, high = _BOUNDS
        weights = ((high - self.surprise(compared)) / (high - low)).clip(0, 1)
        return np.asarray(_smoothed(cv2.erode(weights, np.ones((3, 3))), 1) * compared.is_known)


def without_transients(first: Array, middle: Array, *, is_of_counts: bool) -> Array:
    """Return the first frame without what it alone has, unless that is thick enough for a subject.

    So satellites, cosmic rays and hot pixels go. `middle` is the median of it and other frames. In counts that stands
    wherever there is no subject, since one exposure's seeing is no better guide than another's.
    """
    compared = Compared.of(first, np.ones(first.shape[:2], bool), middle)
    is_odd = Usual.of(compared.samples()).surprise(compared) > _TRANSIENT
    _, patches = cv2.connectedComponents(cv2.dilate(is_odd.astype(np.uint8), _SQUARE))
    size, thickness = _largest(compared.difference), _THICKNESS_IN_COUNTS if is_of_counts else _THICKNESS
    thick = cv2.morphologyEx(_smoothed(size, _WIDTHS[0]), cv2.MORPH_OPEN, np.ones((thickness, thickness)))
    whole, in_thick = (np.bincount(patches.ravel(), each.ravel() ** 2) for each in (size, thick))
    stands = in_thick >= _THICK_SHARE * whole
    stands[0] = not is_of_counts
    return np.where(stands[np.asarray(patches, np.intp), None], first, middle)
