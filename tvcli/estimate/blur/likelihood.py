"""How well a kernel explains a scene, on one scale for kernels of every kind and size.

Two things speak for a kernel. The picture's power spectrum dips where the kernel's does (Whittle's likelihood), and
undoing the kernel's phase leaves gradients that are strong in few places. The sharp picture's own spectrum is unknown,
so a smooth one is fitted along with each kernel. That takes up much of a Gaussian blur, whose width only edges show.
"""

from functools import cached_property

import numpy as np

from tvcli.core.arrays import Array, energy
from tvcli.core.kernels import IDENTITY
from tvcli.core.operators.differences import differences
from tvcli.core.operators.fft import irfft2, rfft2
from tvcli.estimate.blur.scene import FramedScene, Scene, smoothed

# The error allowed to a kernel, as a share of its energy. It fills the dips of the spectrum.
_KERNEL_ERROR = 0.2
# No picture follows the model more closely than this, in edge heights.
_LEAST_NOISE = 0.01
_PHASE_SHARE = 0.5
_FITTED_FREQUENCIES = 3000


class Likelihood:
    """Scores kernels up to a size: about twice the log likelihood per pixel that they gain over no blur."""

    def __init__(self, scene: Scene, largest: int) -> None:
        self.frame = frame = FramedScene(scene, (largest, largest))
        window = np.zeros(frame.shape, np.float32)
        window[frame.picture] = np.outer(*map(_taper, scene.grey.shape))
        laplacian = np.maximum(frame.laplacian, 1e-4)
        self.power = (np.abs(rfft2(differences(frame.blurred) * window)) ** 2).sum(axis=0) / energy(window)
        self.noise_power = (scene.noise**2 + _LEAST_NOISE**2) * laplacian
        # Cameras and JPEG alter the highest frequencies, which would outvote the rest.
        trust = 1 / (1 + (laplacian / 1.5) ** 2)
        self.weights = trust / trust.sum()
        # One magnitude for all kernels, so that only their phases compete for the sparsest gradients.
        local = np.maximum(smoothed(self.power, 3), self.noise_power)
        self.whitening = np.sqrt(trust * (local - self.noise_power)) / local
        self.shapes = _smooth_shapes(frame, laplacian)
        golden = np.arange(_FITTED_FREQUENCIES) * (5**0.5 - 1) / 2 % 1
        quantiles = 0.999 * (np.arange(_FITTED_FREQUENCIES) + golden) / _FITTED_FREQUENCIES
        self.sample = np.searchsorted(self.weights.cumsum(dtype=np.float64), quantiles)
        self._plain_misfit, self._plain_evenness = self._misfit(IDENTITY.taps), self._evenness(IDENTITY.taps)

    def spectral_score(self, kernel: Array) -> float:
        """Return the part of the score that the power spectrum gives, which is quicker and blind to a half turn."""
        return self._plain_misfit - self._misfit(kernel)

    def score(self, kernel: Array) -> float:
        """Return the whole score."""
        return self.spectral_score(kernel) + _PHASE_SHARE * (self._plain_evenness - self._evenness(kernel))

    def error_of(self, kernel: Array) -> float:
        """Return the likeliest share of the kernel's energy that is in error, from how far the picture's dips fill."""
        return float(min(np.geomspace(0.002, 0.5, 7).tolist(), key=lambda error: self._misfit(kernel, error)))

    def _misfit(self, kernel: Array, error: float = _KERNEL_ERROR) -> float:
        passed = np.abs(self.frame.spectrum_of(kernel)) ** 2 + error * energy(kernel)
        expected = self._expected_power(passed)
        return float(((np.log(expected) + self.power / expected) * self.weights).sum())

    def _evenness(self, kernel: Array) -> float:
        """Return the mean log of the gradients' local variance once the kernel's phase is undone."""
        frame = self.frame
        transfer = frame.spectrum_of(kernel)
        # The offset gives zero phase to the frequencies that the kernel all but removes.
        inverse = transfer.conj() + 2e-3
        inverse *= self.whitening / (np.abs(inverse) + 1e-9)
        across, down = differences(irfft2(inverse * rfft2(frame.with_margin(transfer)), frame.shape))
        variance = smoothed(across**2 + down**2, 1)[frame.trusted_gradients > 0]
        return float(np.log(variance / (variance.mean() + 1e-12) + 0.02).mean()) if variance.size else 0.0

    @cached_property
    def cepstrum(self) -> Array:
        """The transform of the log spectrum. A streak or a disk leaves a trough at its length or diameter."""
        ripple = np.log(self.power / self._expected_power(np.ones_like(self.power)) + 0.05)
        return irfft2((ripple * self.weights).astype(np.complex64), self.frame.shape)

    def _expected_power(self, passed: Array) -> Array:
        """Return the power of the blurred gradients, with its smooth factor fitted by Fisher scoring on a sample."""
        gain, power, noise = (values.ravel()[self.sample] for values in (passed, self.power, self.noise_power))
        shapes = self.shapes.reshape(len(self.shapes), -1).take(self.sample, axis=1).astype(np.float64)
        terms = np.zeros(len(shapes))
        terms[0] = np.log(power.mean() / gain.mean() + 1e-12)
        for _ in range(12):
            signal = gain * np.exp(terms @ shapes)
            slopes = shapes * (signal / (signal + noise))
            step = np.linalg.solve(slopes @ slopes.T + np.eye(len(terms)), slopes @ (power / (signal + noise) - 1))
            terms += step / max(1, np.abs(step).max())
            if np.abs(step).max() < 0.02:
                break
        smooth = np.exp(np.einsum("t,tij->ij", terms.astype(np.float32), self.shapes).clip(-40, 40))
        return np.asarray(passed * smooth + self.noise_power)


def _smooth_shapes(frame: FramedScene, laplacian: Array) -> Array:
    """Return the terms of a sharp picture's log spectrum: a power law, a roll-off, and favoured directions."""
    angle = np.arctan2(np.fft.fftfreq(frame.shape[0])[:, None], np.fft.rfftfreq(frame.shape[1]), dtype=np.float32)
    radial = [np.ones_like(laplacian), np.log(laplacian), laplacian / 4]
    return np.stack([*radial, np.cos(2 * angle), np.sin(2 * angle), np.cos(4 * angle)])


def _taper(size: int) -> Array:
    """Return a window that is flat in its middle half and zero at its ends."""
    return np.asarray(np.sin(np.pi * np.minimum(1 - np.abs(np.linspace(-1, 1, size)), 0.5)) ** 2)
