"""Simulated MRI: noisy samples along radial lines of k-space."""

import math
from dataclasses import dataclass

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.operators.partial_fourier import kspace_sigma
from tvcli.core.units import white_of
from tvcli.errors import InputError
from tvcli.simulate.degrade import Degradation


@dataclass(frozen=True, eq=False)
class Sampled:
    """K-space of a real image with white at 1, zero where not `sampled`, and the `sigma` of its complex noise."""

    samples: Array
    sampled: Mask
    sigma: float


def sample_radially(pixels: Array, degradation: Degradation) -> Sampled:
    """Keep `degradation.radial_lines` of the spectrum of (1, rows, columns, 1), and add circular complex noise."""
    assert degradation.radial_lines
    if pixels.shape[0] != 1 or pixels.shape[-1] != 1:
        raise InputError("--radial-lines takes one grey image, not colour or a stack; convert it first")
    image = pixels[0, ..., 0].astype(np.float64) / white_of(pixels.dtype, degradation.data_range)
    if not np.isfinite(image).all():
        raise InputError("the image has NaN or infinite pixels, which have no spectrum; fill them with inpaint first")
    sampled = radial_mask(pixels.shape[1:3], degradation.radial_lines)
    samples = np.where(sampled, np.fft.fft2(image, norm="ortho"), 0)
    sigma = kspace_sigma(degradation.noise, samples, sampled)
    real, imaginary = np.random.default_rng(degradation.seed).standard_normal((2, np.count_nonzero(sampled)))
    samples[sampled] += sigma / math.sqrt(2) * (real + 1j * imaginary)
    return Sampled(samples.astype(np.complex128 if pixels.dtype == np.float64 else np.complex64), sampled, sigma)


def radial_mask(shape: Shape, lines: int) -> Mask:
    """Mark evenly turned lines through zero frequency, which is at [0, 0]. Each reaches the edge of the spectrum."""
    rows, columns = shape
    sampled = np.zeros(shape, bool)
    for angle in np.pi * np.arange(lines) / lines:
        down, across = -np.sin(angle) * rows, np.cos(angle) * columns
        longer = max(abs(down), abs(across))
        reach = int(longer / max(abs(np.sin(angle)), abs(np.cos(angle))) / 2 - 0.25)
        steps = np.arange(-reach, reach + 1) / longer
        sampled[np.rint(steps * down).astype(int) % rows, np.rint(steps * across).astype(int) % columns] = True
    return sampled
