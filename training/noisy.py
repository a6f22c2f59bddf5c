"""Noisy pictures of every kind, with their truth and their noise's level."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from training import noises
from training.blurs import random_kernel
from training.scenes import as_grey, log_uniform, with_grain
from tvcli.networks import features
from tvcli.networks.levels import KNOTS, LevelCurve

_SIDE = 160
# For each kind of noise: its share, the share in grey, and the share that is compressed.
_KINDS = {
    "white": (0.47, 0.58, 0.12),
    "camera": (0.44, 0.08, 0.75),
    "photons": (0.06, 0.7, 0),
    "speckle": (0.03, 0.8, 0),
}


class Noisy(NamedTuple):
    """`level` and `coarse` are as the gauge gives them, at half scale. Both hold before any compression."""

    kind: str
    scene: np.ndarray
    seen: np.ndarray
    clipping: np.ndarray
    level: np.ndarray
    coarse: np.ndarray


def _scene(scenes, random, kind):
    # Cameras are soft at full size, and pictures that were scaled down are crisp.
    is_enlarged = random.random() < (0.7 if kind == "camera" else 0.12)
    zoom = random.uniform(1, 2.4) if is_enlarged else random.choice([1, random.uniform(0.62, 1)])
    scene = scenes.draw(random, _SIDE, zoom)
    if random.random() < 0.06:
        kernel = random_kernel(random)
        margins = [(0, 0), *((side // 2,) * 2 for side in kernel.shape)]
        scene = np.float32(signal.fftconvolve(np.pad(scene, margins, "reflect"), kernel[None], "valid")).clip(0, 1)
    if random.random() < 0.1:
        scene = noises.compressed(random, scene, random.uniform(75, 98))
    return scene


def _noise(random, scene, kind):
    if kind == "white":
        sigma = log_uniform(random, 0.004, 0.3) if random.random() < 0.55 else random.uniform(0.04, 0.15)
        return noises.white(random, scene, sigma)
    if kind == "camera":
        return noises.camera(random, scene, log_uniform(random, 0.005, 0.04 if random.random() < 0.7 else 0.1))
    return np.zeros_like(scene) if kind == "none" else getattr(noises, kind)(random, scene)


def _curve(light, variances):
    parts = np.array_split(np.argsort(light, axis=None), KNOTS)
    knots, means = (np.array([values.ravel()[part].mean() for part in parts]) for values in (light, variances))
    return LevelCurve(knots, np.sqrt(means))


def noisy_scene(scenes, random, hard=False):
    """If `hard`, many scenes have a grain like noise, many stay clean, and nothing but the noise tells which."""
    kind = str(random.choice(list(_KINDS), p=[shares[0] for shares in _KINDS.values()]))
    _, grey_share, jpeg_share = _KINDS[kind]
    if hard and random.random() < (0.2 if kind == "camera" else 0.45):
        scene = with_grain(random, scenes.draw(random, _SIDE, random.uniform(0.62, 1)))
    else:
        scene = _scene(scenes, random, kind)
    scene = as_grey(random, scene) if random.random() < max(grey_share, 0.3 * hard) else scene
    if hard and random.random() < (0.17 if kind == "camera" else 0.27):
        kind, jpeg_share = "none", 0.4
    noise = _noise(random, scene, kind)
    seen, sigma, clipping = scene + noise, float(noise.std()), np.zeros_like(scene)
    is_compressed = random.random() < jpeg_share
    if is_compressed or kind == "camera" or random.random() < (0.5 if kind == "white" else 0.25):
        quality = random.uniform(50, 98) if kind == "white" else 99 - 32 * random.random() ** 1.5
        seen = noises.compressed(random, seen, quality) if is_compressed else noises.rounded(seen)
        clipping = np.float32(seen >= 1) - (seen <= 0)

    light = features.brightness(seen)
    level = np.full_like(light, sigma)
    if kind != "white":
        level = _curve(light, features.halved((noise**2).mean(axis=0))).at(light)
    coarse = level * (2 * features.halved(features.opponent(noise.copy())[0]).std() / (sigma + 1e-9))
    return Noisy(kind, *(np.array(each, np.float32, order="C") for each in (scene, seen)), clipping, level, coarse)
