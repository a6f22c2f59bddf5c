"""The one model of noise: a variance that depends on the signal, times a power spectrum."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.filters import box_mean
from tvcli.core.priors.blocks import SIDE
from tvcli.core.units import Limits

# The sum of the two frequencies of each of a block's cosine coefficients, from 0 to 14.
FREQUENCIES: Array = np.add.outer(np.arange(SIDE), np.arange(SIDE))
# Those that deblurring magnifies, and that a prior must tell from noise.
MIDDLE_FREQUENCIES: Array = (FREQUENCIES >= 2) & (FREQUENCIES <= 5)
# Coloured noise does this many times the harm of white noise with its power at the middle frequencies. By trial.
_COLOURED_HARM = 1.2
# Photon noise has under this share of its typical variance where no photon was caught.
_VANISHED = 0.25
# However dark a sample is, it has this share of the typical variance, or it would get all the weight.
_LEAST_RELATIVE_VARIANCE = 0.05
# A sample's brightness is judged from about so many photons around it, within these radii in pixels. From fewer,
# chance darkness would get the most weight, and dim the picture.
_PHOTONS_TO_JUDGE = 100
_RADII = (2, 12)


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Noise, in the units of the samples that it was read from.

    Attributes:
        signals: Rising values of the signal.
        variances: A sample's variance at each. It runs straight between them.
        shares: The share of the samples that each is typical of.
        gain: Its slope beyond them. It is above 0 only if the noise is that of photons.
        spectrum: The power in each cosine coefficient of an 8x8 block, with a mean of 1. None if it is white.
    """

    signals: Array
    variances: Array
    shares: Array
    gain: float = 0.0
    spectrum: Array | None = field(default=None, repr=False)

    @classmethod
    def line(cls, variance: float, gain: float = 0.0, signal: float = 0.0) -> "NoiseModel":
        """Return white noise that has this variance at a typical `signal`, and rises by `gain`."""
        return cls(np.array([signal]), np.array([variance]), np.ones(1), gain)

    @property
    def sigma(self) -> float:
        """The standard deviation over the whole picture."""
        return math.sqrt(self.variances @ self.shares)

    @property
    def outlier_scale(self) -> float:
        """The deviation that outliers are judged by. However rare photons are, one of them is no outlier."""
        return max(self.sigma, self.gain)

    @property
    def is_white(self) -> bool:
        """Neighbouring samples have independent noise."""
        return self.spectrum is None

    def variance_at(self, signal: Array | float) -> Array:
        """Return the variance at these values of the signal. The law of photon noise falls below 0 in the end."""
        beyond = signal - np.clip(signal, self.signals[0], self.signals[-1])
        variance = np.interp(signal, self.signals, self.variances) + self.gain * beyond
        return np.asarray(variance, np.result_type(signal, np.float32))

    def relative_variance(self, signal: Array | float) -> Array:
        """Return the variance over `sigma`², kept from vanishing in the dark."""
        return np.asarray(np.maximum(self.variance_at(signal) / self.sigma**2, _LEAST_RELATIVE_VARIANCE))

    def sigma_at(self, signal: Array) -> Array:
        """Return the standard deviation at these values of the signal, kept from vanishing in the dark."""
        return np.asarray(self.sigma * np.sqrt(self.relative_variance(signal)))

    def vanishes_at(self, signal: float) -> bool:
        """Tell whether it is photon noise, and this signal is about no photons."""
        return bool(self.gain and self.relative_variance(signal) < _VANISHED)

    def clipping(self, extremes: Limits) -> Limits:
        """Return the limits at which a picture with these extremes may be clipped. A count of zero is no clipping."""
        return Limits(ceiling=extremes.ceiling) if self.vanishes_at(extremes.floor) else extremes

    def variance_map(self, image: Array) -> Array | None:
        """Return the `relative_variance` of each sample of a noisy image, if it is photon noise."""
        if not self.gain:
            return None
        radius = math.ceil(math.sqrt(_PHOTONS_TO_JUDGE) * self.gain / self.sigma / 2)
        return self.relative_variance(box_mean(image, int(np.clip(radius, *_RADII))))

    def with_sigma(self, sigma: float) -> "NoiseModel":
        """Return the noise scaled to this standard deviation over the whole picture."""
        if not self.sigma:
            return NoiseModel.line(sigma**2)
        factor = (sigma / self.sigma) ** 2
        return replace(self, variances=self.variances * factor, gain=self.gain * factor)

    def at_least(self, sigma: float) -> "NoiseModel":
        """Return the noise, scaled up to this standard deviation if it has less."""
        return self if self.sigma >= sigma else self.with_sigma(sigma)

    def with_power(self, power: Array) -> "NoiseModel":
        """Return the noise with this power in each of a block's coefficients, and the same law."""
        return replace(self.with_sigma(math.sqrt(power.mean())), spectrum=power / power.mean())

    def as_white(self) -> "NoiseModel":
        """Return the white noise that does a restoration as much harm."""
        if self.spectrum is None:
            return self
        sigma = _COLOURED_HARM * self.sigma * math.sqrt(self.spectrum[MIDDLE_FREQUENCIES].mean())
        return replace(self.with_sigma(sigma), spectrum=None)
