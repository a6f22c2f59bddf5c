"""Single planes as point scanners and scientific cameras record them."""

import numpy as np
from numpy.random import Generator
from scipy import signal

from training.cells import fluorescence
from training.pens import log_uniform
from training.scenes import Scenes
from tvcli.core.arrays import Array


def recorded(scenes: Scenes, random: Generator, side: int, channels: int) -> tuple[Array, Array]:
    """Return the truth and the recording, with black at 0 and the brightest light near 1. A channel is a dye."""
    light = np.stack([fluorescence(scenes, random, side) for _ in range(channels)])
    if channels > 1:
        light *= np.float32(random.uniform(0, 1, (3, 1, 1)) ** 2)
    photons = log_uniform(random, *((3, 500) if random.random() < 0.8 else (0.15, 50_000)))
    detect = _point_scanner if random.random() < 0.55 else _camera
    truth, seen = (np.float32(each / photons) for each in detect(random, light * photons))
    if random.random() < 0.15:
        ceiling = random.uniform(0.5, 1.3)
        truth, seen = np.minimum(truth, ceiling), np.minimum(seen, ceiling)
    if random.random() < 0.5:
        levels = log_uniform(random, 40, 400)
        seen = np.round(seen * levels) / levels
    return truth, seen


def _counted(random: Generator, light: Array, has_gain_noise: bool) -> Array:
    """Count photons. In a photomultiplier or an EMCCD, each has a gain of its own."""
    counts = random.poisson(light)
    if not has_gain_noise:
        return np.float64(counts)
    evenness = log_uniform(random, 0.8, 10)
    return random.gamma(counts * evenness, 1 / evenness)


def _point_scanner(random: Generator, light: Array) -> tuple[Array, Array]:
    seen = _counted(random, light, has_gain_noise=random.random() < 0.75)
    if random.random() < 0.6:
        seen += log_uniform(random, 0.02, 0.8) * random.standard_normal(light.shape)
    if random.random() < 0.5:
        # The amplifier is slower than the scan, so each sample is smeared along the line, and may ring.
        taps = [1, random.uniform(-0.15, 0.8) * random.integers(2), random.uniform(-0.1, 0.1)]
        memory = [1, -random.uniform(0, 0.6)]
        taps, axis = np.multiply(taps, sum(memory) / sum(taps)), random.choice([-1, -2])
        start = [(0, 0)] * 3
        start[axis] = (8, 0)
        light, seen = (
            np.delete(signal.lfilter(taps, memory, np.pad(each, start, "reflect"), axis), range(8), axis)
            for each in (light, seen)
        )
    if random.random() < 0.1:
        seen *= 1 + random.uniform(0, 0.08) * _lines(random, light)
    if random.random() < 0.5:
        # The offset is often set so that the ground is clipped.
        floor = random.choice([0, random.uniform(-0.3, 0.3)])
        light, seen = np.maximum(light, floor), np.maximum(seen, floor)
    return light, seen


def _camera(random: Generator, light: Array) -> tuple[Array, Array]:
    seen = _counted(random, light, has_gain_noise=random.random() < 0.2)
    read = log_uniform(random, 0.3, 8) * min(light.max() / 4, 1)
    # Each pixel of an sCMOS sensor has its own amplifier, and each row and column its own offset.
    unevenness = random.lognormal(0, random.choice([0, random.uniform(0, 0.6)]), light.shape)
    seen += read * unevenness * random.standard_normal(light.shape)
    for _ in range(random.choice(3, p=[0.55, 0.3, 0.15])):
        seen += log_uniform(random, 0.1, 1.5) * read * _lines(random, light)
    if random.random() < 0.15:
        seen *= 1 + random.uniform(0, 0.03) * random.standard_normal(light.shape)
    return light, seen


def _lines(random: Generator, image: Array) -> Array:
    """Return a random number for each row, or for each column."""
    rows = random.standard_normal((len(image), image.shape[1], 1))
    return rows if random.random() < 0.5 else rows.swapaxes(1, 2)
