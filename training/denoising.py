"""The denoisers' task: to remove any noise, whether or not they are told the level."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from training.noisy import MEASURED, Noisy, noisy_scene
from training.pens import log_uniform
from training.scenes import Scenes
from training.task import Example, Task, picture_loss
from tvcli.core.arrays import Array
from tvcli.core.image import StoredImage
from tvcli.core.jpeg import BLOCK
from tvcli.core.noise import NoiseModel
from tvcli.core.units import Limits
from tvcli.networks import features
from tvcli.networks.denoising import for_denoiser
from tvcli.networks.stabilising import Stabilised, stabilised

# The side of an example, in pixels.
_SIDE = 144
# Errors matter little under this share of the noise, and under this share of white.
_TOLERANCE_OF_NOISE = 0.16
_TOLERANCE_OF_WHITE = 0.002
# The same for the picture's contrast. Without it, the gradients of clean, busy pictures drown those of all others.
_TOLERANCE_OF_CONTRAST = 0.04
_TOLERANCE_OF_MEASURED_CONTRAST = 0.01
_USUAL_TOLERANCE = 0.01
# The share of the examples whose level the network is told.
_TOLD_SHARE = 0.68
# The shares of an example, from dark to bright, between which its noise is read.
_KNOTS = (*np.arange(1, 8) / 8, 0.95, 0.98, 0.994)

# The share of each kind of example.
GREY_KINDS = {
    "white": 0.46,
    "microscope": 0.21,
    "sky": 0.045,
    "hdr": 0.01,
    "tomogram": 0.035,
    "jpeg": 0.045,
    "camera": 0.02,
    "blotches": 0.025,
    "photons": 0.025,
    "speckle": 0.01,
    "clean": 0.1,
    "drawing": 0.015,
}
COLOUR_KINDS = {
    "white": 0.35,
    "jpeg": 0.19,
    "camera": 0.19,
    "raw": 0.02,
    "blotches": 0.11,
    "microscope": 0.01,
    "sky": 0.015,
    "hdr": 0.015,
    "tomogram": 0.005,
    "photons": 0.01,
    "speckle": 0.005,
    "clean": 0.06,
    "drawing": 0.02,
}


def random_example(kinds: Mapping[str, float], channels: int, scenes: Scenes, random: Generator) -> Example:
    """Return an example of one of the `kinds`, with 1 or 3 channels."""
    kind = str(random.choice(list(kinds), p=list(kinds.values())))
    return _example(random, noisy_scene(scenes, random, _SIDE, kind, channels))


def _example(random: Generator, noisy: Noisy) -> Example:
    """Return the example as the product would show it to the network, which is told the level of some."""
    is_told, level = random.random() < _TOLD_SHARE, _level_as_read(random, noisy)
    # The darkest values of a whole picture may be in this part or elsewhere, and some data have both signs.
    darkest = float(np.quantile(noisy.seen, 0.001))
    offset = random.choice([darkest, min(darkest, 0), noisy.seen.mean()], p=[0.48, 0.48, 0.04])
    seen = Stabilised(noisy.seen - np.float32(offset), level)
    if StoredImage(np.moveaxis(noisy.seen, 0, -1)).has_wide_range:
        seen = stabilised(seen.image, level if is_told else level * _error_of_rough_reading(random, noisy))
    clipping = features.opponent(
        np.float32(features.halved(Limits(noisy.seen.min(), noisy.seen.max()).side(noisy.seen)))
    )
    inputs = for_denoiser(features.opponent(seen.image), clipping, seen.level if is_told else None, jpeg=noisy.jpeg)
    picture = slice(4 * len(noisy.seen))
    target = features.folded([features.opponent(np.float32((noisy.truth - noisy.seen) / seen.gain))])[..., picture]
    sigma, contrast = (float(np.sqrt(np.mean(each**2))) for each in (noisy.noise / seen.gain, inputs[..., picture]))
    if noisy.kind not in MEASURED:
        tolerance = math.hypot(_TOLERANCE_OF_NOISE * sigma, _TOLERANCE_OF_WHITE, _TOLERANCE_OF_CONTRAST * contrast)
        return Example(inputs, target, tolerance)
    tolerance = math.hypot(_TOLERANCE_OF_NOISE * sigma, _TOLERANCE_OF_MEASURED_CONTRAST * contrast, 1e-12)
    # Units do not matter to the network, but its examples are kept in float16.
    return Example(inputs * (_USUAL_TOLERANCE / tolerance), target * (_USUAL_TOLERANCE / tolerance), _USUAL_TOLERANCE)


def _level_as_read(random: Generator, noisy: Noisy) -> Array:
    """Return the noise's deviation as a function of brightness. A user gives one number, and neither is exact."""
    brightness, variance = features.brightness(noisy.seen), features.halved((noisy.noise**2).mean(axis=0))
    if noisy.kind in ("clean", "drawing") or not variance.any():
        return np.full_like(brightness, log_uniform(random, 0.0003, 0.006))
    # The level is read in calm places, where JPEG and a camera's smoothing leave less than elsewhere.
    mean, spread = {"white": (0, 0.035), "jpeg": (-0.5, 0.45)}.get(noisy.kind, (-0.08, 0.18))
    if noisy.kind == "white" and noisy.is_compressed:
        spread = 0.25
    error = random.lognormal(mean, spread)
    if noisy.kind == "white" or (noisy.kind not in ("sky", "hdr") and random.random() < 0.15):
        return np.full_like(brightness, np.sqrt(variance.mean()) * error)
    parts = np.split(np.argsort(brightness, axis=None), np.int64(np.multiply(_KNOTS, brightness.size)))
    signals, variances = (np.array([each.ravel()[part].mean() for part in parts]) for each in (brightness, variance))
    gain = max(variances[-1] - variances[0], 0) / (np.ptp(signals) + 1e-12) if noisy.kind in MEASURED else 0.0
    law = NoiseModel(signals, variances, np.diff([0, *_KNOTS, 1]), float(gain))
    return np.float32(law.sigma_at(brightness.clip(signals[0])) * error)


def _error_of_rough_reading(random: Generator, noisy: Noisy) -> float:
    """The classical reader often sees only the finest frequencies, which smoothed noise lacks."""
    finest = np.diff(np.diff(noisy.noise), axis=1).std() / (2 * noisy.noise.std()) if noisy.noise.any() else 1
    return float(random.lognormal(0, 0.25) * max(finest, 0.1) ** random.uniform(0.3, 1.2))


GREY = Task(
    widths=(48, 80, 112, 128),
    blocks=((1, 1), (1, 1), (2, 1), (1, 0)),
    example=partial(random_example, GREY_KINDS, 1),
    loss=picture_loss,
    steps=36_000,
    rate=0.003,
    batch=128,
    patch=64,
    uses=32,
    # Patches start on JPEG's grid.
    grid=BLOCK // 2,
)
COLOUR = replace(GREY, example=partial(random_example, COLOUR_KINDS, 3), steps=46_000)
