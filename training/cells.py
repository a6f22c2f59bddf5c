"""The light that one plane of a stained specimen sends to a detector."""

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw
from scipy import fft, ndimage

from training.pens import log_uniform
from training.scenes import Scenes
from training.specimens import specimen
from tvcli.core.arrays import Array


def fluorescence(scenes: Scenes, random: Generator, side: int) -> Array:
    """Return a square of one or two structures, unevenly stained, under the optics' blur and haze. Its peak is 1."""
    light = np.zeros((side, side))
    for index in range(random.choice([1, 2], p=[0.6, 0.4])):
        draw = random.choice([_drawn, _photographed, _tubules, _bundles, _cytoplasm], p=[0.25, 0.2, 0.2, 0.15, 0.2])
        part = _stained(random, draw(scenes, random, side))
        light += part / (part.mean() + part.std() + 1e-12) * (log_uniform(random, 0.05, 1) if index else 1)
    light = _through_lens(random, light)
    if random.random() < 0.7:
        light = light + log_uniform(random, 0.1, 4) * ndimage.gaussian_filter(light, log_uniform(random, 2.5, 14))
    ground = log_uniform(random, 0.002, 0.2) if random.random() < 0.75 else log_uniform(random, 0.2, 5)
    return np.float32((light / (light.max() + 1e-12) + ground) / (1 + ground))


def frequencies(side: int) -> Array:
    """Return the frequency of each coefficient of a square's real FFT, in cycles a pixel."""
    return np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side))


def fractal_field(random: Generator, side: int, size: float, slope: float) -> Array:
    """Return Gaussian noise of deviation 1. Under `size` pixels, its amplitude falls as frequency ** -slope."""
    gains = (1 + (2 * np.pi * size * frequencies(side)) ** 2) ** (-slope / 2)
    field = fft.irfft2(fft.rfft2(random.standard_normal((side, side))) * gains, (side, side))
    return (field - field.mean()) / field.std()


def _stained(random: Generator, light: Array) -> Array:
    """Nothing alive is even: there is texture at every scale, and antibodies bind in spots."""
    if random.random() < 0.85:
        texture = fractal_field(random, len(light), log_uniform(random, 1, 25), random.uniform(0.8, 1.8))
        light = light * np.exp(log_uniform(random, 0.1, 0.7) * texture)
    if random.random() < 0.35:
        spots = log_uniform(random, 0.03, 5) / (light.max() + 1e-12)
        light = light + random.uniform(0.3, 1) * (random.poisson(light * spots) / spots - light)
    return light


def _through_lens(random: Generator, light: Array) -> Array:
    """Blur by a Gaussian, or by a round aperture, which passes nothing above its cutoff."""
    if random.random() < 0.45:
        return ndimage.gaussian_filter(light, log_uniform(random, 0.6, 3))
    wide = np.pad(light, 8, "reflect")
    ratio = np.minimum(frequencies(len(wide)) / log_uniform(random, 0.12, 0.6), 1)
    transfer = (2 / np.pi * (np.arccos(ratio) - ratio * np.sqrt(1 - ratio**2))) ** random.uniform(1, 2)
    return fft.irfft2(fft.rfft2(wide) * transfer, wide.shape)[8:-8, 8:-8].clip(0)


def _drawn(scenes: Scenes, random: Generator, side: int) -> Array:
    return specimen(scenes, random, (3, side, side), log_uniform(random, 0.05, 0.3)).mean(axis=0)


def _photographed(scenes: Scenes, random: Generator, side: int) -> Array:
    """A photograph's detail, made sparse."""
    light = scenes.draw(random, side, log_uniform(random, 0.6, 2), drawn_share=0)[random.integers(3)]
    if random.random() < 0.5:
        light = random.choice([1, -1]) * (light - ndimage.gaussian_filter(light, log_uniform(random, 2, 10)))
    return (light - np.quantile(light, random.uniform(0, 0.7))).clip(0) ** random.uniform(0.8, 2)


def _cell(random: Generator, side: int) -> Array:
    """Return the thickness, up to 1, of cells that cover some or all of the square."""
    depth = fractal_field(random, side, log_uniform(random, 8, 50), random.uniform(2.3, 4)) + random.uniform(-1.2, 2)
    return (depth / log_uniform(random, 0.05, 2)).clip(0, 1)


def _cytoplasm(scenes: Scenes, random: Generator, side: int) -> Array:
    """Filled cells or nuclei, often with bright or dark bodies in them."""
    bodies = (fractal_field(random, side, log_uniform(random, 1.5, 6), 3) - random.uniform(0.5, 2)).clip(0, 1)
    return (_cell(random, side) + 0.01) * (1 + random.uniform(-1, 2) * bodies)


def _paths(random: Generator, starts: Array, headings: Array, length: int, bend: float) -> Array:
    """Return (paths, points, 2): curves from `starts` with steps of 2 pixels, which turn by about `bend` a step."""
    turns = ndimage.uniform_filter1d(random.normal(0, bend, (len(starts), length // 2 + 2)), 3, axis=1)
    angles = headings[:, None] + turns.cumsum(axis=1)
    steps = 2 * np.stack([np.cos(angles), np.sin(angles)], axis=-1).cumsum(axis=1)
    return starts[:, None] + steps - steps[:, steps.shape[1] // 2, None]


def _painted(random: Generator, paths: Array, side: int, width: float) -> Array:
    """Draw the paths in three layers, whose light adds up."""
    total, spread = np.zeros((side, side)), random.uniform(0.1, 0.7)
    for layer in np.array_split(paths, 3):
        sheet = Image.new("F", (2 * side, 2 * side))
        pen = ImageDraw.Draw(sheet)
        for path in layer:
            points = 2 * path[: random.integers(2, len(path) + 1)]
            thickness = max(round(2 * width * random.lognormal(0, 0.2)), 1)
            pen.line(points.ravel().tolist(), random.lognormal(0, spread), thickness)
        total += np.asarray(sheet.reduce(2))
    return ndimage.gaussian_filter(total, width / 4)


def _tubules(scenes: Scenes, random: Generator, side: int) -> Array:
    """Mitochondria, bacteria and chromosomes: short, thick and often crowded."""
    width, length = log_uniform(random, 1, 6), round(log_uniform(random, 6, 60))
    count = min(round(log_uniform(random, 0.1, 1.5) * side**2 / (width * length)), 700) + 3
    cell, starts = _cell(random, side), random.uniform(0, side, (count, 2))
    starts = starts[random.random(count) < cell[*np.int64(starts).T[::-1]] + 0.02]
    headings = random.normal(random.uniform(0, np.pi), log_uniform(random, 0.2, 3), len(starts))
    paths = _paths(random, starts, headings, length, log_uniform(random, 0.05, 0.5))
    return _painted(random, paths, side, width) + log_uniform(random, 0.01, 0.3) * cell


def _bundles(scenes: Scenes, random: Generator, side: int) -> Array:
    """Actin, microtubules and axons: long, thin and often side by side."""
    count = round(log_uniform(random, 8, 250))
    headings = random.normal(random.uniform(0, np.pi), log_uniform(random, 0.05, 2), count)
    starts = random.uniform(0, side, (count, 2))
    paths = _paths(random, starts, headings, round(log_uniform(random, 60, 300)), log_uniform(random, 0.005, 0.15))
    fibres = _painted(random, paths, side, log_uniform(random, 0.5, 2))
    return (fibres + log_uniform(random, 0.02, 0.5)) * (_cell(random, side) + 0.005)
