"""The denoisers' task: to remove any noise, whether or not they are told the level."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from training.noisy import Noisy, noisy_scene
from training.pens import log_uniform
from training.scenes import Scenes
from training.task import Example, Task, picture_loss
from tvcli.core.arrays import Array
from tvcli.core.jpeg import BLOCK
from tvcli.core.units import Limits
from tvcli.networks import features
from tvcli.networks.denoising import for_denoiser

# The side of an example, in pixels.
_SIDE = 144
# Errors matter little under this share of the noise, and under this share of white.
_TOLERANCE_OF_NOISE = 0.16
_TOLERANCE_OF_WHITE = 0.002
# The same for the picture's contrast. Without it, the gradients of clean, busy pictures drown those of all others.
_TOLERANCE_OF_CONTRAST = 0.04
# The share of the examples whose level the network is told.
_TOLD_SHARE = 0.68
_KNOTS = 8

# The share of each kind of example.
GREY_KINDS = {
    "white": 0.43,
    "microscope": 0.24,
    "sky": 0.06,
    "hdr": 0.01,
    "jpeg": 0.05,
    "camera": 0.03,
    "blotches": 0.035,
    "photons": 0.025,
    "speckle": 0.015,
    "clean": 0.085,
    "drawing": 0.02,
}
COLOUR_KINDS = {
    "white": 0.29,
    "jpeg": 0.215,
    "camera": 0.21,
    "raw": 0.02,
    "blotches": 0.125,
    "microscope": 0.015,
    "sky": 0.02,
    "hdr": 0.015,
    "photons": 0.01,
    "speckle": 0.005,
    "clean": 0.055,
    "drawing": 0.02,
}


def random_example(kinds: Mapping[str, float], channels: int, scenes: Scenes, random: Generator) -> Example:
    """Return an example of one of the `kinds`, with 1 or 3 channels."""
    kind = str(random.choice(list(kinds), p=list(kinds.values())))
    return _example(random, noisy_scene(scenes, random, _SIDE, kind, channels))


def _example(random: Generator, noisy: Noisy) -> Example:
    """Return the example as the product would show it to the network, which is told the level of some."""
    variance = features.halved((noisy.noise**2).mean(axis=0))
    sigma = float(np.sqrt(variance.mean()))
    level = None
    if random.random() < _TOLD_SHARE:
        level = _told_level(random, noisy, variance)
    # The darkest values of a whole picture may be in this part or elsewhere, and some data have both signs.
    darkest = float(np.quantile(noisy.seen, 0.001))
    offset = random.choice([darkest, min(darkest, 0), noisy.seen.mean()], p=[0.48, 0.48, 0.04])
    clipping = Limits(noisy.seen.min(), noisy.seen.max()).side(noisy.seen)
    seen = features.opponent(noisy.seen - np.float32(offset))
    inputs = for_denoiser(seen, features.opponent(np.float32(features.halved(clipping))), level, jpeg=noisy.jpeg)
    target = features.folded([features.opponent(noisy.truth - noisy.seen)])[..., : 4 * len(seen)]
    white = 1.0 if noisy.kind != "raw" else float(np.ptp(noisy.seen)) ** 0.5
    contrast = float(np.sqrt(np.mean(inputs[..., : 4 * len(seen)] ** 2)))
    tolerance = math.hypot(_TOLERANCE_OF_NOISE * sigma, _TOLERANCE_OF_WHITE * white, _TOLERANCE_OF_CONTRAST * contrast)
    return Example(inputs, target, tolerance)


def _told_level(random: Generator, noisy: Noisy, variance: Array) -> Array:
    """Return the noise's deviation as a function of brightness. A user gives one number, and neither is exact."""
    brightness = features.brightness(noisy.seen)
    if noisy.kind in ("clean", "drawing"):
        return np.full_like(brightness, log_uniform(random, 0.0003, 0.006))
    # The level is read in calm places, where JPEG and a camera's smoothing leave less than elsewhere.
    mean, spread = {"white": (0, 0.035), "jpeg": (-0.5, 0.45)}.get(noisy.kind, (-0.08, 0.18))
    if noisy.kind == "white" and noisy.is_compressed:
        spread = 0.25
    error = random.lognormal(mean, spread)
    if noisy.kind == "white" or random.random() < 0.15:
        return np.full_like(brightness, np.sqrt(variance.mean()) * error)
    parts = np.array_split(np.argsort(brightness, axis=None), _KNOTS)
    knots, means = (np.array([each.ravel()[part].mean() for part in parts]) for each in (brightness, variance))
    return np.float32(np.interp(brightness, knots, np.sqrt(means)) * error)


GREY = Task(
    widths=(48, 80, 112, 128),
    blocks=((1, 1), (1, 1), (2, 1), (1, 0)),
    example=partial(random_example, GREY_KINDS, 1),
    loss=picture_loss,
    steps=46_000,
    rate=0.003,
    batch=128,
    patch=64,
    uses=20,
    # Patches start on JPEG's grid.
    grid=BLOCK // 2,
)
COLOUR = replace(GREY, example=partial(random_example, COLOUR_KINDS, 3))
