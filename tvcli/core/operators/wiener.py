"""The Wiener filter of a convolution."""

from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.operators.convolution import Convolution
from tvcli.core.operators.fft import irfft2, rfft2


@dataclass(frozen=True, eq=False)
class WienerFilter:
    """(KᵀK + r)⁻¹ Kᵀ for a 2-D blur K, where r is the power of the noise over that of the signal."""

    blur: Convolution
    spectrum: Array

    @classmethod
    def of(cls, blur: Convolution, noise_to_signal: float) -> "WienerFilter":
        """Return the filter for a ratio that is the same at all frequencies, and in all of the data's colours."""
        inverse = blur.inverse_normal(1.0, noise_to_signal * blur.gains)
        if blur.mixes_channels:
            return cls(blur, np.einsum("abij,bcij->acij", inverse, blur.adjoint_spectrum))
        return cls(blur, inverse * blur.adjoint_spectrum)

    def apply(self, data: Array) -> Array:
        """Return the filtered data, in the colour basis of the unknown. `data` may be overwritten."""
        blur = self.blur
        return irfft2(blur.per_frequency(self.spectrum, rfft2(blur.to_data_adjoint(data))), blur.shape)

    def noise_power(self) -> Array:
        """Return the power that white noise of variance 1 has after the filter, on the half spectrum."""
        if self.blur.mixes_channels:
            return np.asarray(np.sum(np.abs(self.spectrum) ** 2, axis=1))
        return np.asarray((self.spectrum.real**2 + self.spectrum.imag**2) * self.blur.gains)

    def signal_gain(self) -> Array:
        """Return the share of the scene that the blur and the filter pass together, if no colours are mixed."""
        return np.asarray((self.spectrum * self.blur.spectrum).real)
