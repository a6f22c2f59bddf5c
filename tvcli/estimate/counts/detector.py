"""A detector's offset, gain and read noise, from one channel of a plane or a volume.

The variance at the highest frequencies, where optics leave least signal, is a line against the local mean.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.core.filters import box_mean
from tvcli.core.image import StoredImage
from tvcli.core.specs import Noise

# The samples that are measured, and the side in pixels of the windows that they come in.
_SAMPLES = 1 << 21
_WINDOW = 724
# The shares of the samples, from dark to bright, between which the variance is measured.
_BINS = np.array([0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.85, 0.94, 0.98, 0.995, 0.999])
_FEWEST_IN_BIN = 40
# Noise below this share of the range is beyond float32, and beyond what the iterations reach.
_LEAST_NOISE = 1e-5
# A Gaussian's squares, cut off at three deviations, have this mean.
_CUT = 9.0
_CUT_MEAN = 0.995
# So many samples at the largest value are no chance.
_FEWEST_SATURATED = 4
# By trial: the most that the power of noise rises from one scale to the next, where it levels off.
_PLATEAU = 4.0
# Chance and faint signal leave white noise with this much grain.
_WHITE_GRAIN = 1.3


@dataclass(frozen=True)
class Detector:
    """A sample of value v has the variance `variance` + `gain` (v − `dark`), in stored units.

    `dark` is the level of the darkest areas, and samples at `ceiling` are saturated. Noise that is correlated, as
    after resampling, has `grain` times that variance at the frequencies that a restoration raises.
    """

    dark: float
    variance: float
    gain: float
    ceiling: float
    grain: float = 1.0

    @property
    def is_white(self) -> bool:
        """Neighbouring samples have independent noise."""
        return self.grain <= _WHITE_GRAIN

    def variance_at(self, level: Array | float) -> Array:
        """Return the variance at a background of this level, which is never far under that of the darkest areas."""
        return np.asarray(np.maximum(self.variance + self.gain * (level - self.dark), self.variance / 4))

    def noise(self, white: float, offset: float) -> Noise:
        """Describe it with white at 1. The Gaussian part is the noise at the `offset`."""
        return Noise(white / self.gain if self.gain else 0.0, math.sqrt(self.variance_at(offset)) / white)


def detector_of(plane: StoredImage, noise: Noise | None, white: float) -> Detector:
    """Measure the detector of a plane with one channel, or convert the `noise` that is given."""
    low, high = plane.extremes.astype(float).tolist()
    span = high - low or abs(high) or 1.0
    saturated = sum(count(plane.pixels[band] == plane.extremes[1]) for band in plane.bands())
    ceiling = high if saturated >= _FEWEST_SATURATED and high > low else math.inf
    sheets = list(_sheets(plane, low, span, (ceiling - low) / span))
    means, squares = _means_and_squares(sheets)
    dark = float(np.quantile(means, 0.02)) if means.size else 0.0
    if noise is None:
        variance, gain = _line(means - dark, squares)
    else:
        gain = white / span / noise.photons if noise.photons else 0.0
        sigma = noise.sigma * white / span if noise.bsnr is None else float(means.std()) * 10 ** (-noise.bsnr / 20)
        variance = sigma**2 + gain * max(dark + low / span, 0)
    rounding = 0.0 if plane.pixels.dtype.kind == "f" else 1 / span**2 / 12
    # Without any read noise, black would be known exactly.
    variance = max(variance, rounding, _LEAST_NOISE**2, (0.3 * gain) ** 2, _LEAST_NOISE * gain)
    return Detector(
        low + dark * span, variance * span**2, gain * span, ceiling, _grain(sheets) if noise is None else 1.0
    )


def _sheets(plane: StoredImage, low: float, span: float, ceiling: float) -> Iterator[Array]:
    """Yield some 2-D windows in units of the `span`, with NaN for what is missing or saturated."""
    *depth, rows, columns = plane.size
    corners = list(product(range(math.prod(depth)), range(0, rows, _WINDOW), range(0, columns, _WINDOW)))
    wanted = max(_SAMPLES // (min(rows, _WINDOW) * min(columns, _WINDOW)), 1)
    for index in np.random.default_rng(0).permutation(len(corners))[:wanted]:
        z, y, x = corners[index]
        window = (*[slice(z, z + 1)] * len(depth), slice(y, y + _WINDOW), slice(x, x + _WINDOW))
        image = (plane.pixels[window].astype(float) - low) / span
        known = plane.known(window)
        image[image >= ceiling if known is None else ~known | (image >= ceiling)] = np.nan
        yield image.reshape(image.shape[-3:-1])


def _means_and_squares(sheets: Sequence[Array]) -> tuple[Array, Array]:
    """Return local means, and squares whose mean is the variance there."""
    means, squares = [np.empty(0)], [np.empty(0)]
    for image in (sheet for sheet in sheets if min(sheet.shape) >= 3):
        # The fine detail is orthogonal to the mean, so its noise does not depend on the mean's.
        detail, mean = np.diff(np.diff(image, 2, 0), 2, 1) / 6, box_mean(image, 2)[1:-1, 1:-1]
        means.append(mean[np.isfinite(mean)])
        squares.append(detail[np.isfinite(mean)] ** 2)
    return np.concatenate(means), np.concatenate(squares)


def _grain(sheets: Sequence[Array]) -> float:
    """Compare the darker half's detail at three scales. Noise levels off, while signal keeps rising with the scale."""
    powers, sheets = [], sheets[: max(len(sheets) // 4, 1)]
    for _ in range(3):
        means, squares = _means_and_squares(sheets)
        if len(means) < _FEWEST_IN_BIN * 5:
            return 1.0
        powers.append(_robust_mean(squares[means <= np.median(means)]) + _LEAST_NOISE**2)
        sheets = [(s[:-1:2, :-1:2] + s[1::2, :-1:2] + s[:-1:2, 1::2] + s[1::2, 1::2]) / 2 for s in sheets]
    fine, middle, coarse = powers
    return max(min(middle, _PLATEAU * middle**2 / coarse) / fine, 1.0)


def _line(means: Array, squares: Array) -> tuple[float, float]:
    """Return the variance at a mean of 0 and its slope, neither below 0."""
    if not means.size:
        return 0.0, 0.0
    order = np.argsort(means)
    parts = [part for part in np.split(order, (_BINS[1:] * len(order)).astype(int))[:-1] if len(part) >= _FEWEST_IN_BIN]
    parts = parts or [order]
    levels = np.array([means[part].mean() for part in parts])
    variances = np.array([_robust_mean(squares[part]) for part in parts])
    if not variances.any() or np.ptp(levels) < 1e-9:
        return float(variances.mean()), 0.0
    # Signal leaks into the bins of sharp bright objects, so a large bin's precision is only trusted so far.
    precision = np.array([min(len(part), 5000) for part in parts]) ** 0.5
    expected = np.maximum(variances, variances.max() * 1e-6)
    for _ in range(4):
        gain, variance = np.polyfit(levels, variances, 1, w=precision / np.maximum(expected, variances))
        expected = np.maximum(variance + gain * levels, variances.max() * 1e-6)
    if gain <= 0:
        return float(np.median(variances)), 0.0
    return max(float(variance), float(variances[0]) / 2), float(gain)


def _robust_mean(squares: Array) -> float:
    """Return the mean without outliers. The start is high, since most squares of sparse counts are 0."""
    mean = float(np.minimum(squares, np.quantile(squares, 0.99)).mean())
    for _ in range(4):
        mean = float(np.minimum(squares, _CUT * mean).mean()) / _CUT_MEAN
    return mean
