"""Noisy pictures of every kind that the denoiser learns, each with its truth."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import signal

from training import noises
from training.blurs import random_kernel
from training.cameras import photographed
from training.microscopes import recorded
from training.scenes import Scenes, as_grey, log_uniform, with_cloth, with_grain
from tvcli.core.arrays import Array
from tvcli.core.jpeg import Quantisation

# The share of each kind of example.
KINDS = {
    "white": 0.34,
    "camera": 0.23,
    "raw": 0.02,
    "blotches": 0.07,
    "microscope": 0.14,
    "jpeg": 0.12,
    "photons": 0.025,
    "speckle": 0.01,
    "clean": 0.045,
}
_GREY_SHARES = {"white": 0.55, "blotches": 0.1, "jpeg": 0.2, "photons": 0.7, "speckle": 0.8, "clean": 0.5}
_RESAMPLED_SHARES = {"white": 0.08, "camera": 0.12, "microscope": 0.08, "jpeg": 0.06}
_COMPRESSED_SHARES = {"white": 0.08, "camera": 0.35, "blotches": 0.7, "microscope": 0.02}
# The share of JPEG files that were saved again in another format, and have lost their tables.
_WITHOUT_TABLES = 0.4


class Noisy(NamedTuple):
    """Pictures are (channels, rows, columns), with white at 1.

    `noise` is `seen` − `truth`, except that it is not clipped where it was simply added. `jpeg` is set if the file
    still has its tables.
    """

    kind: str
    truth: Array
    seen: Array
    noise: Array
    jpeg: Quantisation | None
    is_compressed: bool


def noisy_scene(scenes: Scenes, random: Generator, side: int, kind: str | None = None) -> Noisy:
    """Return a square example of this kind, or of a random one."""
    kind = kind or str(random.choice(list(KINDS), p=list(KINDS.values())))
    zoom = 1.0
    if random.random() < _RESAMPLED_SHARES.get(kind, 0):
        zoom = log_uniform(random, 1.02, 3) if random.random() < 0.7 else random.uniform(0.65, 1.02)
    truth, seen = _damaged(scenes, random, kind, round(side / zoom))
    jpeg = None
    if kind == "jpeg":
        quality = log_uniform(random, 5, 70) if random.random() < 0.8 else random.uniform(60, 95)
        seen, jpeg = noises.as_jpeg(random, seen, quality, is_moved=random.random() < 0.15)
    if zoom != 1:
        (truth, seen), jpeg = _resampled(random, [truth, seen], side), None
    noise = seen - truth
    is_compressed = random.random() < _COMPRESSED_SHARES.get(kind, 0)
    if is_compressed:
        quality = 99 - 30 * random.random() ** 1.5 if random.random() < 0.7 else random.uniform(30, 90)
        seen, jpeg = noises.as_jpeg(random, seen, quality, is_moved=random.random() < 0.15)
        truth = truth.clip(0, 1)
        noise = seen - truth
    elif kind not in ("raw", "microscope") and random.random() < (0.5 if kind in ("white", "photons") else 0.9):
        truth, seen = truth.clip(0, 1), noises.rounded(seen)
    if random.random() < _WITHOUT_TABLES:
        jpeg = None
    return Noisy(kind, *(np.array(each, np.float32, order="C") for each in (truth, seen, noise)), jpeg, is_compressed)


def _damaged(scenes: Scenes, random: Generator, kind: str, side: int) -> tuple[Array, Array]:
    if kind == "microscope":
        return recorded(scenes, random, side)
    scene = _scene(scenes, random, kind, side)
    if kind in ("camera", "raw"):
        truth, seen = photographed(random, scene, is_raw=kind == "raw")
        if random.random() < 0.07:
            return truth.mean(axis=0, keepdims=True), seen.mean(axis=0, keepdims=True)
        return truth, seen
    if random.random() < _GREY_SHARES[kind]:
        scene = as_grey(random, scene)
    if kind == "white":
        sigma = log_uniform(random, 0.004, 0.3) if random.random() < 0.55 else random.uniform(0.04, 0.15)
        noise = noises.white(random, scene, sigma)
        if random.random() < 0.12:
            scene = scene * log_uniform(random, 0.05, 1)
            noise *= np.float32(random.lognormal(0, 0.25, (len(scene), 1, 1)))
    elif kind == "blotches":
        noise = noises.camera(random, scene, log_uniform(random, 0.005, 0.04 if random.random() < 0.7 else 0.1))
    elif kind == "photons":
        noise = noises.photons(random, scene)
    elif kind == "speckle":
        noise = noises.speckle(random, scene)
    else:
        noise = np.zeros_like(scene)
    return scene, scene + noise


def _scene(scenes: Scenes, random: Generator, kind: str, side: int) -> Array:
    is_from_camera = kind in ("camera", "raw", "blotches")
    # Crisp, fine texture passes for noise, so the network must see it both with and without any.
    if random.random() < (0.6 if kind == "clean" else 0.04 if is_from_camera else 0.1):
        textured = with_grain if random.random() < 0.85 else with_cloth
        return np.float32(textured(random, scenes.draw(random, side, random.uniform(0.62, 1))))
    # Cameras are soft at full size, and pictures that were scaled down are crisp.
    if random.random() < (0.7 if is_from_camera else 0.12):
        zoom = log_uniform(random, 1, 3.5)
    else:
        zoom = random.choice([1, random.uniform(0.62, 1)])
    scene = scenes.draw(random, side, zoom)
    if random.random() < 0.1:
        kernel = random_kernel(random)
        margins = [(0, 0), *((length // 2,) * 2 for length in kernel.shape)]
        scene = np.float32(signal.fftconvolve(np.pad(scene, margins, "reflect"), kernel[None], "valid")).clip(0, 1)
    return scene


def _resampled(random: Generator, images: list[Array], side: int) -> list[Array]:
    """Resize or turn the pictures alike, as an editor or a registration does."""
    method = random.choice([Image.Resampling.BILINEAR, Image.Resampling.BICUBIC, Image.Resampling.LANCZOS])
    angle = random.normal(0, 3) if random.random() < 0.2 else 0

    def resampled(channel: Array) -> Array:
        picture = Image.fromarray(np.pad(np.float32(channel), 16, "reflect")).rotate(angle, Image.Resampling.BILINEAR)
        return np.asarray(picture.resize((side, side), method, (16, 16, picture.width - 16, picture.height - 16)))

    return [np.stack([resampled(channel) for channel in image]) for image in images]
