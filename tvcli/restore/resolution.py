"""The lateral resolution before and after a fit of counts, by Fourier ring correlation (Nieuwenhuizen et al. 2013).

That needs two pictures with independent noise. Adding noise like the picture's own to one copy and taking it from
another gives them, each with the noise of half the exposure, as thinning the photons does.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.filters import box_mean
from tvcli.core.image import WHOLE, StoredImage, Window
from tvcli.core.noise import NoiseModel
from tvcli.core.units import Units
from tvcli.estimate.blur.windows import busiest_window
from tvcli.estimate.counts.detector import Detector

# In pixels: the side of the part that is measured in a plane and in a volume, its slices, and the least side.
_SIDES = {2: 256, 3: 96}
_SLICES = 24
SMALLEST_SIDE = 32
# The usual threshold: detail counts as resolved while the two pictures' correlation is above it.
_THRESHOLD = 1 / 7
_RINGS = 24


class Resolution(NamedTuple):
    """The finest period that is resolved, in pixels. 2 is the limit of the pixels themselves."""

    before: float
    after: float


def resolution_of(image: StoredImage, detector: Detector, restore: Callable[[StoredImage], Array]) -> Resolution | None:
    """Measure the busiest part of an image, unless that is too small."""
    if min(image.size[-2:]) < SMALLEST_SIDE:
        return None
    part = image.part(busiest_part(image, _SIDES[len(image.size)]))
    data = part.patch(WHOLE, Units(0.0, 1.0)).image[0]
    noise = np.sqrt(detector.variance_at(box_mean(data, 1))) * _noise_like(detector.noise, data.shape)
    # Were it a little too weak, the two would correlate at every frequency.
    noise *= _finest_level(data) / max(_finest_level(noise), 1e-30)
    halves = [data + noise, data - noise]
    restored = [restore(replace(part, pixels=half.astype(np.float32)[..., None])) for half in halves]
    return Resolution(finest_period(*halves), finest_period(*restored))


def busiest_part(image: StoredImage, side: int) -> Window:
    """Return the square with the most detail, and of a volume its slices with the most contrast there."""
    if not image.is_volume:
        return busiest_window(np.moveaxis(image.pixels, -1, 0), side)
    window = busiest_window(image.pixels[:: len(image.pixels) // _SLICES + 1, ..., 0], side)
    contrast = np.nan_to_num(image.pixels[:, *window].astype(np.float32)).std(axis=(1, 2, 3))
    top = int(np.convolve(contrast, np.ones(min(_SLICES, len(contrast))), "valid").argmax())
    return slice(top, top + _SLICES), *window


def _noise_like(noise: NoiseModel, shape: Shape) -> Array:
    """Return noise with a variance of 1 and this model's spectrum."""
    white = np.random.default_rng(0).standard_normal(shape)
    if noise.spectrum is None:
        return white
    side = len(noise.spectrum)
    rows, columns = (np.minimum(np.abs(np.fft.fftfreq(n)) * 2 * side, side - 1).astype(int) for n in shape[-2:])
    return np.asarray(np.fft.ifft2(np.fft.fft2(white) * np.sqrt(noise.spectrum[np.ix_(rows, columns)])).real)


def _finest_level(image: Array) -> float:
    """Return the typical size of the highest frequencies, where a blurred picture has only noise."""
    return float(np.abs(np.diff(np.diff(image, 3, -1), 3, -2)).mean())


def finest_period(first: Array, second: Array) -> float:
    """Return the period, in pixels, at which two pictures of ([slices,] rows, columns) cease to correlate."""
    rows, columns = first.shape[-2:]
    taper = np.outer(np.hanning(rows), np.hanning(columns)) ** 0.5
    one, other = (np.fft.rfft2((each - each.mean(axis=(-2, -1), keepdims=True)) * taper) for each in (first, second))
    rings = np.rint(np.hypot(np.fft.fftfreq(rows)[:, None], np.fft.rfftfreq(columns)) * 2 * _RINGS).astype(int)

    def by_ring(values: Array) -> Array:
        return np.bincount(rings.ravel(), values.reshape(-1, rings.size).sum(axis=0))[1 : _RINGS + 1]

    correlation = by_ring((one * other.conj()).real) / (
        np.sqrt(by_ring(abs(one) ** 2) * by_ring(abs(other) ** 2)) + 1e-30
    )
    if (correlation > _THRESHOLD).all():
        return 2.0
    ring = int(np.argmax(correlation <= _THRESHOLD))
    above = correlation[ring - 1] if ring else 1.0
    return float(2 * _RINGS / (ring + (above - _THRESHOLD) / (above - correlation[ring])))
