"""Light of a wide range: deep skies, HDR photographs and tomograms."""

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

from training.cells import fractal_field, frequencies
from training.pens import log_uniform
from training.scenes import as_grey, with_lamps
from tvcli.core.arrays import Array
from tvcli.core.transfer import to_linear

# In deviations of the sky's noise: the highest peak of a star.
_BRIGHTEST = 1e5
# In pixels: light also comes from this far beyond the frame.
_MARGIN = 8


def sky(random: Generator, side: int, channels: int) -> tuple[Array, Array]:
    """Return the truth and the recording of stars with halos, faint galaxies and nebulae, within 0 to about 1."""
    wide = side + 2 * _MARGIN
    transfer = _seeing(random, wide)
    star = fft.irfft2(transfer, (wide, wide))
    brightest = log_uniform(random, 4, _BRIGHTEST)
    layers = [_stars(random, wide, brightest) / star.max(), _galaxies(random, wide), _nebula(random, wide)]
    light = np.zeros((channels, wide, wide))
    for layer, chance in zip(layers, (0.85, 0.75, 0.4), strict=True):
        if random.random() < chance:
            light += random.lognormal(0, 0.25, (channels, 1, 1)) * fft.irfft2(fft.rfft2(layer) * transfer, layer.shape)
    light = light[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN].clip(0)
    # The sky's noise has a deviation of 1, and that of the light grows with its photons.
    noise = random.standard_normal(light.shape) * np.sqrt(1 + light / log_uniform(random, 2, 100))
    if random.random() < 0.3:
        # Frames that were registered and stacked share their noise between neighbours.
        width = random.uniform(0.35, 0.9)
        noise = ndimage.gaussian_filter(noise, (0, width, width))
    return _scaled(random, light, light + noise)


def hdr_photograph(random: Generator, scene: Array, channels: int) -> tuple[Array, Array]:
    """Return the truth and the recording of a scene with unclipped lamps."""
    light = to_linear(as_grey(random, scene) if channels == 1 else scene) ** random.uniform(1, 1.8)
    lamps = with_lamps(random, np.zeros(scene.shape[1:], np.float32)) * log_uniform(random, 0.1, 100)
    glare = log_uniform(random, 0.001, 0.05) * ndimage.gaussian_filter(lamps, log_uniform(random, 2, 8))
    light = light + ndimage.gaussian_filter(lamps, random.uniform(0.5, 1.5)) + glare
    light /= log_uniform(random, 0.002, 0.08)
    noise = random.standard_normal(light.shape) * np.sqrt(1 + light / log_uniform(random, 3, 1000))
    return _scaled(random, light, light + noise)


def tomogram(random: Generator, scene: Array, channels: int) -> tuple[Array, Array]:
    """Return the truth and the recording of tissues or a soft scene, with faint noise beside a high contrast."""
    side = scene.shape[-1]
    truth = as_grey(random, scene) if channels == 1 else scene
    if random.random() < 0.6:
        field = fractal_field(random, side, log_uniform(random, 8, 40), random.uniform(2.5, 4))
        densities = np.cumsum(10 ** random.uniform(-2.3, 0, 6) * random.choice([1, -1], 6))
        tissues = densities[np.digitize(field, np.sort(random.normal(0, 1, 5)))]
        truth = tissues + truth * log_uniform(random, 0.003, 0.1)
        truth = ndimage.gaussian_filter(truth, (0, *[random.uniform(0.5, 1.5)] * 2))
    else:
        truth = ndimage.gaussian_filter(truth, (0, *[log_uniform(random, 1, 4)] * 2))
    noise = random.standard_normal(truth.shape)
    if random.random() < 0.6:
        widths = random.uniform(0.45, 1.2) * random.lognormal(0, 0.15, 2)
        noise = ndimage.gaussian_filter(noise, (0, *widths))
        # A ramp filter leaves none at the lowest frequencies.
        noise -= random.uniform(0, 1) * ndimage.gaussian_filter(noise, (0, 3, 3))
    return _scaled(random, truth, truth + noise * log_uniform(random, 4e-4, 0.02) / noise.std())


def _scaled(random: Generator, truth: Array, seen: Array) -> tuple[Array, Array]:
    # Tolerances go by white, so a few bright stars must not set it.
    low, high = np.quantile(seen, [0.001, 0.98])
    low -= (high - low) * (0 if random.random() < 0.6 else log_uniform(random, 0.1, 3))
    return np.float32((truth - low) / (high - low)), np.float32((seen - low) / (high - low))


def _seeing(random: Generator, side: int) -> Array:
    """Return the transfer function of a star's image: a core, and often wings and a wide halo."""
    radii, width = 2 * np.pi * frequencies(side), log_uniform(random, 0.55, 2.8)
    core = np.exp(-((radii * width) ** random.uniform(1.5, 2)) / 2)
    halo_share = log_uniform(random, 0.01, 0.3) if random.random() < 0.6 else 0
    return (1 - halo_share) * core + halo_share * np.exp(-radii * width * log_uniform(random, 2, 8))


def _stars(random: Generator, side: int, brightest: float) -> Array:
    """Return points, most of them faint, each shared among the four pixels round it."""
    count = round(log_uniform(random, 2, 400))
    peaks = np.minimum(log_uniform(random, 0.5, 5) * (1 + random.pareto(random.uniform(0.5, 1.2), count)), brightest)
    peaks[0] = brightest
    places, points = random.uniform(0, side - 1, (2, count)), np.zeros((side, side))
    for step in np.ndindex(2, 2):
        pixels = places.astype(int) + np.array(step)[:, None]
        np.add.at(points, tuple(pixels), peaks * np.prod(1 - np.abs(places - pixels), axis=0))
    return points


def _galaxies(random: Generator, side: int) -> Array:
    """Return ellipses with Sérsic's profile, most of them near the limit of detection."""
    light, typical_radius = np.zeros((side, side)), log_uniform(random, 1.5, 6)
    for _ in range(round(log_uniform(random, 3, 70))):
        radius, centre = min(typical_radius * random.lognormal(0, 0.5), side / 6), random.uniform(0, side, 2)
        box = tuple(slice(max(int(at - 6 * radius), 0), min(int(at + 6 * radius) + 2, side)) for at in centre)
        y, x = (steps - at for steps, at in zip(np.ogrid[box], centre, strict=True))
        turned = (x + 1j * y) * np.exp(1j * random.uniform(0, np.pi))
        distance = np.sqrt(turned.real**2 + (turned.imag / random.uniform(0.3, 1)) ** 2 + 0.25) / radius
        index = log_uniform(random, 0.6, 3)
        shape = np.exp(-(2 * index - 1 / 3) * distance ** (1 / index)) * (1 - distance / 6).clip(0)
        signal_to_noise = min(3 * (1 + random.pareto(0.8)), 500)
        light[box] += signal_to_noise * shape / (np.sqrt(np.sum(shape**2)) + 1e-12)
    if random.random() < 0.3:
        light *= np.exp(random.uniform(0.1, 0.5) * fractal_field(random, side, log_uniform(random, 1, 6), 1.5))
    return light


def _nebula(random: Generator, side: int) -> Array:
    """Return a glow with structure at every scale, from far under the noise to well above it."""
    field = fractal_field(random, side, log_uniform(random, 2, 40), random.uniform(1.2, 2.5))
    glow = np.exp(random.uniform(0.2, 1) * field)
    return glow * log_uniform(random, 0.1, 6) / glow.std()
