"""Simulated MRI: noisy samples of k-space, along radial or Cartesian lines, from one coil or several."""

import math

import numpy as np

from tvcli.core.arrays import Array, Mask, Shape
from tvcli.core.kspace import KSpace
from tvcli.core.operators.partial_fourier import kspace_sigma
from tvcli.core.stack import Stack
from tvcli.core.units import white_of
from tvcli.errors import InputError
from tvcli.simulate.degrade import Degradation

# The columns around zero frequency that are all kept: this share, and at least so many.
_CENTRE_SHARE = 0.08
_LEAST_CENTRE = 12
# The radius of the ring of coils, with the image's edges at 1.
_RING = 1.6


def sample_kspace(pixels: Array, degradation: Degradation) -> KSpace:
    """Return the k-space of (slices, rows, columns, 1) with white at 1, under circular complex noise."""
    if pixels.shape[-1] != 1:
        raise InputError("k-space is made from a grey image or a stack of them, not from colour; convert it first")
    images = pixels[:, None, ..., 0].astype(np.float64) / white_of(pixels.dtype, degradation.data_range)
    if not np.isfinite(images).all():
        raise InputError("the image has NaN or infinite pixels, which have no spectrum; fill them with inpaint first")
    size, coils = pixels.shape[1:3], degradation.coils or 1
    random = np.random.default_rng(degradation.seed)
    if degradation.radial_lines:
        mask = radial_mask(size, degradation.radial_lines)
    else:
        # Coils unfold even aliasing best. One coil has only the prior, which needs the aliasing to be irregular.
        mask = cartesian_mask(size, degradation.acceleration or 1, random if coils == 1 else None)
    samples = np.where(mask, np.fft.fft2(images * ring_of_coils(size, coils) if coils > 1 else images, norm="ortho"), 0)
    sampled = np.broadcast_to(mask, samples.shape)
    sigma = kspace_sigma(degradation.noise, samples, sampled)
    real, imaginary = random.standard_normal((2, np.count_nonzero(sampled)))
    samples[sampled] += sigma / math.sqrt(2) * (real + 1j * imaginary)
    return KSpace(
        samples.astype(np.complex128 if pixels.dtype == np.float64 else np.complex64),
        sampled[:, 0],
        sigma=sigma,
        is_real=coils == 1,
        stack=Stack("Z", (len(pixels),)),
    )


def ring_of_coils(size: Shape, coils: int) -> Array:
    """Return the fields of wires in a ring around the image, scaled so that their root sum of squares is 1."""
    down, across = (np.linspace(-1, 1, length) for length in size)
    wires = _RING * np.exp(2j * np.pi * np.arange(coils) / coils)
    fields = 1 / (across + 1j * down[:, None] - wires[:, None, None])
    return np.asarray(fields / np.linalg.norm(fields, axis=0))


def cartesian_mask(size: Shape, acceleration: float, random: np.random.Generator | None = None) -> Mask:
    """Mark the central columns, and one in `acceleration` of the others: evenly, or at `random`."""
    frequencies = np.rint(np.fft.fftfreq(size[1]) * size[1])
    is_central = np.abs(frequencies + 0.5) < max(_CENTRE_SHARE * size[1], _LEAST_CENTRE) / 2
    is_drawn = random.random(size[1]) < 1 / acceleration if random else frequencies % acceleration < 1
    return np.broadcast_to(is_central | is_drawn, size)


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
