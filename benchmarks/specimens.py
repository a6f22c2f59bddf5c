"""Drawn specimens and star fields, and what a camera makes of them. The tests use them too."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal


def cells(shape, random):
    """Ellipsoids with a membrane, a mottled inside and a few granules."""
    scene = np.zeros(shape)
    for _ in range(max(int(np.prod(shape) / 60_000), 2)):
        centre, radii = random.uniform(0, shape), random.uniform((5, 10, 10), (10, 24, 24))
        ends = np.clip([centre - 1.3 * radii, centre + 1.3 * radii + 1], 0, shape).astype(int)
        box = tuple(map(slice, *ends))
        distance = np.sqrt(sum(((at - c) / r) ** 2 for at, c, r in zip(np.ogrid[box], centre, radii, strict=True)))
        scene[box] += random.uniform(0.4, 1) * ((distance < 1) + 1.5 * np.exp(-(((distance - 1) * 12) ** 2)))
    mottle = ndimage.gaussian_filter(random.normal(size=shape), (1, 2, 2))
    granules = ndimage.gaussian_filter(1.0 * (random.random(shape) < 3e-4), (0.7, 1.2, 1.2)) * 60
    return ndimage.gaussian_filter(scene * (np.exp(0.3 * mottle / mottle.std()) + granules), 0.6)


def filaments(shape, random):
    scene = np.zeros(shape)
    for _ in range(max(int(np.prod(shape) / 25_000), 2)):
        heading = ndimage.gaussian_filter1d(random.normal(size=(400, 3)), 60, axis=0) * (0.3, 1, 1)
        path = random.uniform(0, shape) + np.cumsum(0.4 * heading / np.linalg.norm(heading, axis=1)[:, None], axis=0)
        np.add.at(scene, tuple(path[((path >= 0) & (path < shape)).all(axis=1)].T.astype(int)), random.uniform(0.3, 1))
    return ndimage.gaussian_filter(scene, (0.6, 0.9, 0.9))


def spots(shape, random):
    scene = np.where(random.random(shape) < 3e-4, random.uniform(0.2, 1, shape), 0)
    return ndimage.gaussian_filter(scene, (0.7, 1.1, 1.1))


def stars(shape, random, count=60, brightest=5.3, margin=12):
    """Points of 1,000 counts and more."""
    scene = np.zeros(shape)
    places = random.integers(margin, np.subtract(shape, margin), (count, len(shape)))
    scene[tuple(places.T)] = 10 ** random.uniform(3, brightest, count)
    return scene


def observed(draw, shape, psf, photons, seed, offset=100, gain=1.0, read=2.0):
    """Return the truth and the picture, in counts. The specimen goes on beyond the frame; `photons` is the peak."""
    random = np.random.default_rng(seed)
    scene = draw(tuple(np.add(shape, psf.shape) - 1), random)
    blurred = signal.fftconvolve(scene, psf, "valid").clip(0)
    scale = photons / blurred.max()
    truth = scene[tuple(slice(side // 2, side // 2 + length) for side, length in zip(psf.shape, shape, strict=True))]
    counts = offset + gain * random.poisson(scale * blurred) + random.normal(0, read, shape)
    return offset + gain * scale * truth, np.uint16(counts.round().clip(0))


class Iterate(NamedTuple):
    """The `error` is in dB."""

    error: float
    iteration: int
    image: np.ndarray


def best_richardson_lucy(truth, observed, psf, offset, most=400):
    """Return the iterate with the least error. It knows the offset, and has free borders."""
    counts, flipped = np.float32(observed).clip(offset) - offset, np.float32(np.flip(psf))
    seen = signal.fftconvolve(np.ones_like(counts), flipped)
    x, best = np.full_like(seen, counts.mean()), Iterate(np.inf, 0, counts)
    inside = tuple(slice(side // 2, side // 2 + length) for side, length in zip(psf.shape, truth.shape, strict=True))
    for iteration in range(1, most + 1):
        ratio = counts / signal.fftconvolve(x, np.float32(psf), "valid").clip(1e-6)
        x *= np.where(seen > 1e-4, signal.fftconvolve(ratio, flipped).clip(0) / seen.clip(1e-4), 1)
        image = x[inside] + offset
        best = min(best, Iterate(10 * np.log10(np.mean((image - truth) ** 2)), iteration, image))
        if iteration > 1.2 * best.iteration + 5:
            break
    return best
