"""A lamp's flicker between the slices of a volume.

The mean of each slice is the specimen's profile along Z, blurred by the PSF's. What varies faster than that allows is
flicker. The two are told apart as Gaussian processes, by the ratio of their variances that is likeliest.
"""

from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.image import StoredImage
from tvcli.estimate.counts.detector import Detector

# The constants of this module were set by trial, on simulated stacks.

_FEWEST_SLICES = 8
# Flicker is corrected from this share of the light on, and from so many deviations of a slice's mean.
_LEAST_FLICKER = 0.004
_LEAST_DEVIATIONS = 3.0
# The log likelihood that it must gain over none.
_LEAST_EVIDENCE = 8.0
# The variances of the flicker over that of the specimen's profile that are tried.
_RATIOS = np.geomspace(1e-7, 1e3, 61)
# The PSF is taken to be this much narrower along Z than it is given, lest its error pass for flicker.
_NARROWING = 2.0


@dataclass(frozen=True, eq=False)
class Flicker:
    """Each slice's light is `gains` times what it should be. Light counts from the stored value `zero`."""

    gains: Array
    zero: float

    @property
    def deviation(self) -> float:
        """The flicker's size, as a share of the light."""
        return float(self.gains.std())


def flicker_of(volume: StoredImage, taps: Array, detector: Detector) -> Flicker | None:
    """Return the flicker of a volume with one channel under a PSF with these `taps`, if it has any."""
    zero = max(detector.no_light, min(float(volume.extremes[0]), 0.0))
    slices, means = _profile(volume, zero)
    if len(slices) < _FEWEST_SLICES or means.min() <= 0:
        return None
    axial = taps.sum(axis=(1, 2)).clip(0) ** _NARROWING
    blur = np.array([np.roll(np.pad(axial / axial.sum(), (0, volume.size[0] - 1)), z) for z in slices])
    # The profile is white noise, plus a random walk, about any level. All is relative to each slice's mean.
    places = np.arange(blur.shape[1])
    prior = np.eye(len(places)) + np.minimum.outer(places, places) / 4 + 100
    relative = means / means.mean()
    variances, axes = np.linalg.eigh(blur @ prior @ blur.T / np.outer(relative, relative))
    parts = axes.T @ (1 - 1 / relative)
    noise = float(detector.variance_at(zero + means.mean())) * len(slices) / volume.known_count / means.mean() ** 2

    def fitted(ratio: float) -> tuple[float, float, float]:
        """Return the log likelihood, the variance of the flicker, and the ratio."""
        spread = variances.clip(0) + ratio
        scale = float(np.mean(parts**2 / spread)) + 1e-30
        return -0.5 * float(np.log(scale * spread).sum()), scale * ratio, ratio

    fits = [fitted(ratio) for ratio in _RATIOS]
    least = max(_LEAST_FLICKER**2, _LEAST_DEVIATIONS**2 * noise)
    likelihood, variance, ratio = max(fits)
    steady = max((fit[0] for fit in fits if fit[1] < least / 4), default=-np.inf)
    if variance < least or likelihood - steady < _LEAST_EVIDENCE:
        return None
    gains = np.ones(volume.size[0], np.float32)
    gains[slices] = 1 / (1 - (axes @ (parts * ratio / (variances.clip(0) + ratio))).clip(-1, 0.5))
    return Flicker(gains, zero)


def _profile(volume: StoredImage, zero: float) -> tuple[Array, Array]:
    """Return the slices that have data, and their mean light. Neighbours are compared on the pixels that both have."""
    slices, means, previous = [], [], None
    for z in range(volume.size[0]):
        window = (slice(z, z + 1),)
        light, known = volume.pixels[window].astype(np.float32) - np.float32(zero), volume.known(window)
        if known is not None:
            light[~known] = np.nan
        both = np.isfinite(light if previous is None else light + previous)
        if not both.any():
            continue
        mean = float(light.mean(where=both, dtype=float))
        if previous is not None:
            before = float(previous.mean(where=both, dtype=float))
            mean *= means[-1] / before if before else 0.0
        slices.append(z)
        means.append(mean)
        previous = light
    return np.array(slices), np.array(means)
