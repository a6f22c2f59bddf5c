"""Part of an image's Fourier transform, posed as deconvolution.

K-space here is the unitary FFT, with zero frequency at [0, 0] and zeros where nothing was sampled. Sampling it is a
convolution of the image whose data is the zero-filled image, so every solver with cross-channel blur applies unchanged.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, Mask, energy
from tvcli.core.fidelities import Ball, Fidelity
from tvcli.core.operators.convolution import Convolution
from tvcli.core.problem import Prior, Problem
from tvcli.core.specs import Noise
from tvcli.errors import SettingError


def opposite(spectrum: Array) -> Array:
    """Return the value at −k for each frequency k."""
    return np.roll(spectrum[::-1, ::-1], 1, (0, 1))


@dataclass(frozen=True, eq=False)
class PartialFourier:
    """K and f such that ‖Kx − f‖² + `unreachable` is the squared misfit of x to the samples."""

    blur: Convolution
    data: Array
    unreachable: float

    @classmethod
    def of(cls, samples: Array, sampled: Mask, real: bool) -> "PartialFourier":
        """A real image ties k to −k, so each pair is fitted at its mean, and their disagreement is unreachable.

        A complex image is two channels, which the odd part of the mask mixes.
        """
        mask = sampled.astype(samples.real.dtype)
        even, odd = (mask + opposite(mask)) / 2, (mask - opposite(mask)) / 2
        mixes = not real and bool(odd.any())
        if real:
            mean = (samples + opposite(samples).conj()) / np.maximum(2 * even, 1)
            factor, unreachable = np.sqrt(even), energy((samples - mean)[sampled])
            data = np.fft.ifft2(factor * mean, norm="ortho").real[None]
        else:
            factor, unreachable = even, 0.0
            if mixes:
                # These matrices are singular, and in single precision a tight fit leaks into their null space.
                factor, samples = np.array([[even, 1j * odd], [-1j * odd, even]]), samples.astype(np.complex128)
            zero_filled = np.fft.ifft2(samples, norm="ortho")
            data = np.stack([zero_filled.real, zero_filled.imag])
        rows, columns = samples.shape
        spectrum = np.ascontiguousarray(factor[..., : columns // 2 + 1], samples.dtype)
        blur = Convolution(spectrum, (rows, columns), mixes_channels=mixes)
        return cls(blur, np.ascontiguousarray(data), unreachable)

    def problem(self, fidelity: Fidelity, prior: Prior) -> Problem:
        """Pose the reconstruction. A ball's radius counts the unreachable misfit too."""
        if isinstance(fidelity, Ball):
            fidelity = replace(fidelity, epsilon=math.sqrt(max(fidelity.epsilon**2 - self.unreachable, 0)))
        return Problem(self.blur, self.data, fidelity, prior)


def as_plane(image: Array) -> Array:
    """Return the real or complex plane that one or two channels stand for."""
    return np.asarray(image[0] if len(image) == 1 else image[0] + 1j * image[1])


def kspace_sigma(noise: Noise, samples: Array, sampled: Mask) -> float:
    """Return the deviation of one complex sample under this noise spec, or refuse one that is not Gaussian."""
    if noise != Noise(sigma=noise.sigma, bsnr=noise.bsnr):
        raise SettingError(f"--noise {noise} does not suit k-space; give Gaussian noise, such as 0.001")
    return noise.sigma if noise.bsnr is None else float(np.std(samples[sampled])) * 10 ** (-noise.bsnr / 20)
