"""Simulated MRI: noisy samples along radial lines of k-space."""

import math
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, Mask, white_of
from tvcli.core.partial_fourier import radial_mask
from tvcli.core.specs import Noise
from tvcli.errors import InputError, SettingError
from tvcli.restore.degrade import Damage


@dataclass(frozen=True, eq=False)
class Sampled:
    """K-space of a real image with white at 1, zero where not `sampled`, and the `sigma` of its complex noise."""

    samples: Array
    sampled: Mask
    sigma: float


def sample_radially(pixels: Array, damage: Damage) -> Sampled:
    """Keep `damage.radial_lines` of the spectrum of (1, rows, columns, 1), and add circular complex noise."""
    assert damage.radial_lines
    if pixels.shape[0] != 1 or pixels.shape[-1] != 1:
        raise InputError("--radial-lines takes one grey image, not colour or a stack; convert it first")
    image = pixels[0, ..., 0].astype(np.float64) / white_of(pixels.dtype, damage.data_range)
    if not np.isfinite(image).all():
        raise InputError("the image has NaN or infinite pixels, which have no spectrum; fill them with inpaint first")
    sampled = radial_mask(pixels.shape[1:3], damage.radial_lines)
    samples = np.where(sampled, np.fft.fft2(image, norm="ortho"), 0)
    sigma = kspace_sigma(damage.noise, samples, sampled)
    real, imaginary = np.random.default_rng(damage.seed).standard_normal((2, np.count_nonzero(sampled)))
    samples[sampled] += sigma / math.sqrt(2) * (real + 1j * imaginary)
    return Sampled(samples.astype(np.complex128 if pixels.dtype == np.float64 else np.complex64), sampled, sigma)


def kspace_sigma(noise: Noise, samples: Array, sampled: Mask) -> float:
    if noise != Noise(sigma=noise.sigma, bsnr=noise.bsnr):
        raise SettingError(f"--noise {noise} does not suit k-space; give Gaussian noise, such as 0.001")
    return noise.sigma if noise.bsnr is None else float(np.std(samples[sampled])) * 10 ** (-noise.bsnr / 20)
