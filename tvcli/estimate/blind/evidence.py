"""How well a kernel explains a scene, on one scale for kernels of every kind and size.

Two things speak for a kernel. The picture's power spectrum dips where the kernel's does, and undoing the kernel
leaves gradients that are strong in few places. The sharp picture's own spectrum is unknown, so a smooth one is fitted
along with each kernel. Hence the costs cannot tell a Gaussian blur from none: only the width of edges can.
"""

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.differences import differences
from tvcli.core.fft import irfft2, rfft2
from tvcli.estimate.blind.frame import Frame, smoothed
from tvcli.estimate.blind.scene import Scene

LEAK = 0.2
NOISE_FLOOR = 0.01
FLOOR = 0.02
PHASE_SHARE = 0.5
_FITTED_FREQUENCIES = 3000


class Evidence:
    """Costs of kernels up to the given shape, as twice the negative log likelihood of a pixel. Lower is better."""

    def __init__(self, scene: Scene, kernel_shape: tuple[int, ...]) -> None:
        self.frame = frame = Frame(scene, kernel_shape)
        window = np.zeros(frame.shape, np.float32)
        window[frame.inside] = np.outer(*map(_taper, scene.grey.shape))
        self.laplacian = np.maximum(frame.laplacian, 1e-4)
        self.power = (np.abs(rfft2(differences(frame.blurred) * window)) ** 2).sum(axis=0) / (window**2).sum()
        self.noise_power = (scene.noise**2 + NOISE_FLOOR**2) * self.laplacian
        # One magnitude for all kernels, so that only their phases compete for the sparsest gradients.
        local = np.maximum(smoothed(self.power, 3), self.noise_power)
        self.whitening = np.sqrt(local - self.noise_power) / local
        down, across = np.fft.fftfreq(frame.shape[0])[:, None], np.fft.rfftfreq(frame.shape[1])
        angle = np.arctan2(down, across)
        shapes = [np.ones_like(angle), np.log(self.laplacian), self.laplacian / 4]
        shapes += [np.cos(2 * angle), np.sin(2 * angle), np.cos(4 * angle)]
        self.shapes = np.stack(shapes).astype(np.float32)
        self.sample = np.random.default_rng(0).integers(0, angle.size, _FITTED_FREQUENCIES)

    def spectral_cost(self, kernel: Array) -> float:
        """Return the part of the cost that the power spectrum decides, which is quicker and blind to a half turn."""
        return self._whittle(self._signal_power(_passed(kernel, self.frame.spectrum_of(kernel))))

    def cost(self, kernel: Array) -> float:
        """Return the whole cost."""
        frame = self.frame
        transfer = frame.spectrum_of(kernel)
        # The offset gives zero phase to the frequencies that the kernel all but removes.
        phase = transfer.conj() + 2e-3
        phase *= self.whitening / (np.abs(phase) + 1e-9)
        gradients = differences(irfft2(phase * rfft2(frame.settled(transfer)), frame.shape))
        variance = smoothed(gradients[0] ** 2 + gradients[1] ** 2, 1)[frame.trusted_gradients > 0]
        evenness = np.log(variance / variance.mean() + FLOOR).mean()
        return self._whittle(self._signal_power(_passed(kernel, transfer))) + PHASE_SHARE * float(evenness)

    def cepstrum(self) -> Array:
        """Return the transform of the log spectrum. A streak or a disk leaves a trough at its length or diameter."""
        expected = self._signal_power(np.ones_like(self.power)) + self.noise_power
        return irfft2(np.log(self.power / expected + 0.05).astype(np.complex64), self.frame.shape)

    def _whittle(self, signal: Array) -> float:
        total = signal + self.noise_power
        return float((np.log(total) + self.power / total).mean(dtype=np.float64))

    def _signal_power(self, passed: Array) -> Array:
        """Return the blurred gradients' power, with the smooth factor fitted by Fisher scoring on a sample."""
        gain, power, noise = (values.ravel()[self.sample] for values in (passed, self.power, self.noise_power))
        shapes = self.shapes.reshape(len(self.shapes), -1)[:, self.sample].astype(np.float64)
        terms = np.zeros(len(shapes))
        terms[0] = np.log(power.mean() / gain.mean() + 1e-12)
        for _ in range(12):
            signal = gain * np.exp(terms @ shapes)
            slopes = shapes * (signal / (signal + noise))
            step = np.linalg.solve(slopes @ slopes.T + np.eye(len(terms)), slopes @ (power / (signal + noise) - 1))
            terms += step / max(1, np.abs(step).max())
        return np.asarray(passed * np.exp(np.einsum("t,tij->ij", terms.astype(np.float32), self.shapes)))


def _passed(kernel: Array, transfer: Array) -> Array:
    """Return the power that the kernel passes, with its dips as shallow as the error of an estimate makes them."""
    return np.asarray(np.abs(transfer) ** 2 + LEAK * float((kernel**2).sum()))


def _taper(size: int) -> Array:
    """Return a window that is flat in its middle half and zero at its ends."""
    return np.sin(np.pi / 2 * np.minimum(4 - 4 * np.abs(np.linspace(-1, 1, size)), 2) / 2) ** 2
