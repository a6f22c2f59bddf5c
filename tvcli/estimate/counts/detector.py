"""A detector's offset, saturation and noise, from one channel of a plane or a volume."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from tvcli.core.arrays import Array, count
from tvcli.core.filters import box_mean
from tvcli.core.image import Patch, StoredImage
from tvcli.core.kernels import IDENTITY
from tvcli.core.noise import NoiseModel
from tvcli.core.specs import Noise
from tvcli.core.units import Limits, Units
from tvcli.estimate.counts.correlation import COARSEST, with_correlation
from tvcli.estimate.noise.classical import cells_of
from tvcli.estimate.noise.law import FEWEST_CELLS, Bins

# The samples that are measured, and the side in pixels of the windows that they come in. Bright things are few, so
# this is far more than a photograph needs.
_SAMPLES = 1 << 21
_WINDOW = 724
# This share of the 5x5 means lies under the dark level.
_DARKEST_SHARE = 0.02
# Noise below this share of the range is beyond float32, and beyond what the iterations reach.
_LEAST_NOISE = 1e-5
# In photons. Without any read noise, black would be known exactly.
_LEAST_READ_NOISE = 0.3
# Samples are clipped at their lowest value if this share of the cells reaches it, and the light above has the noise of
# so many photons more than it shows.
_CLIPPED_SHARE = 0.1
_SUBTRACTED_PHOTONS = 2.0
# Zeros are those of photons unless there are so many times as many as Poisson's law gives. By trial.
_EXCESS_OF_ZEROS = 1.25
# A plate or a compressed sensor saturates gradually. Then more samples lie in this top share of the range than in the
# same share below it.
_TOP_OF_RANGE = 0.2
# It takes so many stars to tell that.
_FEWEST_BURNT_STARS = 6
# Such a response is straight up to this share of the range.
_STRAIGHT_SHARE = 0.6
# So many samples at the largest value are no chance.
_FEWEST_SATURATED = 4


@dataclass(frozen=True, eq=False)
class Detector:
    """All in stored units.

    Attributes:
        dark: The level of the darkest areas.
        ceiling: Samples at this value are saturated.
        noise: A line through the variance at `dark`.
        clipped_at: Samples at this value stand for any lower one too, since a background was subtracted.
    """

    dark: float
    ceiling: float
    noise: NoiseModel
    clipped_at: float | None = None

    @property
    def grain(self) -> float:
        """The factor on the variance at the frequencies that a PSF passes: 1 for white noise."""
        return 1.0 if self.noise.spectrum is None else float(self.noise.spectrum[COARSEST].mean())

    @property
    def coarse_sigma(self) -> float:
        """The deviation of the white noise that matches the dark's at those frequencies."""
        return self.noise.sigma * math.sqrt(self.grain)

    @property
    def no_light(self) -> float:
        """The level at which the noise of photons would vanish. Read noise makes it a little too low."""
        return self.dark - self.noise.sigma**2 / self.noise.gain if self.noise.gain else -math.inf

    def variance_at(self, level: Array | float) -> Array:
        """Return the variance at a background of this level, which is never far under that of the darkest areas."""
        return np.asarray(np.maximum(self.noise.variance_at(level), self.noise.sigma**2 / 4))

    def as_spec(self, white: float, offset: float) -> Noise:
        """Describe the noise with white at 1. The Gaussian part is the noise at the `offset`."""
        gain = self.noise.gain
        return Noise(white / gain if gain else 0.0, math.sqrt(self.variance_at(offset)) / white)


def detector_of(image: StoredImage, given: Noise | None, white: float) -> Detector:
    """Measure the detector of a plane or a volume with one channel, or convert the noise that is `given`."""
    low, high = image.extremes.astype(float).tolist()
    units = Units(low, high - low or abs(high) or 1.0)
    ceiling = high if is_saturated(image) else math.inf
    sheets = list(_sheets(image, units, ceiling))
    means = np.concatenate([box_mean(np.where(sheet.counted, sheet.image, np.nan), 2).ravel() for sheet in sheets])
    means = means[np.isfinite(means)]
    dark = float(np.quantile(means, _DARKEST_SHARE)) if means.size else 0.0

    rounding = 0.0 if image.pixels.dtype.kind == "f" else 1 / units.scale**2 / 12
    noise, is_clipped = _measured(sheets, dark, rounding)
    if given is not None:
        gain = white / units.scale / given.photons if given.photons else 0.0
        sigma = (
            given.sigma * white / units.scale if given.bsnr is None else float(means.std()) * 10 ** (-given.bsnr / 20)
        )
        noise = NoiseModel.line(sigma**2 + gain * max(dark + low / units.scale, 0), gain, dark)

    gain = noise.gain
    variance = max(noise.sigma**2, rounding, _LEAST_NOISE**2, (_LEAST_READ_NOISE * gain) ** 2, _LEAST_NOISE * gain)
    dark = low + dark * units.scale
    stored = NoiseModel.line(variance * units.scale**2, gain * units.scale, dark)
    return Detector(dark, ceiling, replace(stored, spectrum=noise.spectrum), low if is_clipped else None)


def _measured(sheets: list[Patch], dark: float, rounding: float) -> tuple[NoiseModel, bool]:
    """Return the noise of sheets in which the lowest sample is 0, and whether they are clipped there.

    `rounding` is the variance of rounding alone.
    """
    cells, reaches_zero = cells_of(sheets, IDENTITY, Limits(floor=0.0))
    if not len(cells.signal):
        return NoiseModel.line(0.0, 0.0, dark), False
    bins = Bins.of(cells)
    if reaches_zero.mean() > _CLIPPED_SHARE and count(~reaches_zero) >= FEWEST_CELLS and not _has_photons_zeros(sheets):
        # Where a background was subtracted, its noise is still in the light above it. Zero photons have none.
        above, _ = Bins.of(cells.where(~reaches_zero)).line()
        if above.variance_at(0.0) > _SUBTRACTED_PHOTONS * (above.gain**2 + 6 * rounding) + _LEAST_NOISE**2:
            return NoiseModel.line(float(above.variance_at(dark)), above.gain, dark), True
    line, _ = bins.line()
    # A law that is no line, as a plate's, must not be read too low in the sky.
    white = NoiseModel.line(max(float(line.variance_at(dark)), bins.variance[0] / 2), line.gain, dark)
    return with_correlation(white, sheets[: max(len(sheets) // 4, 1)]), False


def _has_photons_zeros(sheets: list[Patch]) -> bool:
    """Tell whether the zeros are about as many as if the least step above them were one photon. Clipping makes more.

    Only places with a photon to a sample count, since far fewer leave nearly all at zero either way.
    """
    step = min(float(sheet.image.min(initial=math.inf, where=sheet.counted & (sheet.image > 0))) for sheet in sheets)
    found = expected = 0.0
    for sheet in sheets:
        photons = box_mean(np.where(sheet.counted, sheet.image, np.nan), 2) / step
        is_lit = photons >= 1
        found += count(is_lit & (sheet.image == 0))
        expected += float(np.exp(-photons[is_lit]).sum())
    return found <= _EXCESS_OF_ZEROS * expected


def is_saturated(image: StoredImage) -> bool:
    """Samples pile up at the largest value. Among sparse counts it is common too, but rarer than the next one down."""
    low, high = image.extremes.astype(float).tolist()
    next_down = high - 1.5 * image.step * image.natural_units.scale if image.step else low
    at_top, near_top = (
        sum(count(image.values(band) >= level) for band in image.bands()) for level in (high, next_down)
    )
    return high > low and at_top >= max(_FEWEST_SATURATED, near_top - at_top)


def with_shoulder(detector: Detector, stars: StoredImage) -> Detector:
    """Lower the ceiling if a field's stars have flat tops that near it. Fitted as they are, they would become rings."""
    span = float(stars.extremes[1]) - detector.dark
    top, below = (stars.pixels[..., 0] > detector.dark + (1 - parts * _TOP_OF_RANGE) * span for parts in (1, 2))
    if 2 * count(top) < count(below):
        return detector
    from scipy import ndimage

    if ndimage.label(top)[1] < _FEWEST_BURNT_STARS:
        return detector
    return replace(detector, ceiling=detector.dark + _STRAIGHT_SHARE * span)


def _sheets(image: StoredImage, units: Units, ceiling: float) -> Iterator[Patch]:
    """Yield some 2-D windows in these units. Saturated samples are not known, and no hole is filled."""
    *depth, rows, columns = image.size
    corners = list(product(range(math.prod(depth)), range(0, rows, _WINDOW), range(0, columns, _WINDOW)))
    wanted = max(_SAMPLES // (min(rows, _WINDOW) * min(columns, _WINDOW)), 1)
    for index in np.random.default_rng(0).permutation(len(corners))[:wanted]:
        z, y, x = corners[index]
        window = (*[slice(z, z + 1)] * len(depth), slice(y, y + _WINDOW), slice(x, x + _WINDOW))
        pixels, known = image.pixels[window], image.known(window)
        known = pixels < ceiling if known is None else known & (pixels < ceiling)
        shape = (1, *pixels.shape[-3:-1])
        values = units.solved(np.where(known, pixels, image.extremes[0]), image.precision)
        yield Patch(values.reshape(shape), known.reshape(shape))
