"""Noisy pictures of every kind that the denoiser learns, each with its truth."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage, signal

from training import noises, skies
from training.blurs import random_kernel
from training.cameras import photographed
from training.microscopes import recorded
from training.pens import log_uniform
from training.scenes import (
    Scenes,
    as_grey,
    stars,
    vivid,
    with_cloth,
    with_grain,
    with_screen,
    with_surface,
)
from tvcli.core.arrays import Array
from tvcli.core.jpeg import Quantisation

_RESAMPLED_SHARES = {"white": 0.08, "camera": 0.12, "microscope": 0.08, "jpeg": 0.06}
_COMPRESSED_SHARES = {"white": 0.08, "camera": 0.35, "blotches": 0.7, "microscope": 0.02}
# Few of the training pictures have detail in strong colours, which is where JPEG bleeds.
_VIVID_SHARES = {"jpeg": 0.55, "white": 0.15, "clean": 0.25}
# The grain of paper or skin belongs to the picture, though JPEG makes it look like noise.
_SURFACE_SHARES = {"clean": 0.35, "jpeg": 0.25}
# So does the faint grain of a grey print or film. A camera's noise shows in its colours.
_FILM_SHARE = 0.5
# Sharp stars pass for single photons and hot pixels.
_STARRY_SHARES = {"white": 0.03, "photons": 0.2, "clean": 0.06, "camera": 0.01}
# The share of JPEG files that were saved again in another format, and have lost their tables.
_WITHOUT_TABLES = 0.3
# These kinds are measured light, with no white of 8 bits.
MEASURED = ("raw", "microscope", "sky", "hdr", "tomogram")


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


def noisy_scene(scenes: Scenes, random: Generator, side: int, kind: str, channels: int) -> Noisy:
    """Return a square example with 1 or 3 channels.

    Its `kind` is white, photons, speckle, blotches, camera, jpeg, clean, drawing, or one of `MEASURED`.
    """
    zoom = 1.0
    if random.random() < _RESAMPLED_SHARES.get(kind, 0):
        zoom = log_uniform(random, 1.02, 3) if random.random() < 0.7 else random.uniform(0.65, 1.02)
    truth, seen = _damaged(scenes, random, kind, round(side / zoom), channels)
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
    elif kind not in MEASURED and random.random() < (0.5 if kind in ("white", "photons") else 0.9):
        truth, seen = truth.clip(0, 1), noises.rounded(seen)
    if random.random() < _WITHOUT_TABLES:
        jpeg = None
    return Noisy(kind, *(np.array(each, np.float32, order="C") for each in (truth, seen, noise)), jpeg, is_compressed)


def _damaged(scenes: Scenes, random: Generator, kind: str, side: int, channels: int) -> tuple[Array, Array]:
    if kind == "microscope":
        return recorded(scenes, random, side, channels)
    if kind == "sky":
        return skies.sky(random, side, channels)
    scene = scenes.drawing(random, side) if kind == "drawing" else _scene(scenes, random, kind, side)
    if kind == "hdr":
        return skies.hdr_photograph(random, scene, channels)
    if kind == "tomogram":
        return skies.tomogram(random, scene, channels)
    if kind in ("camera", "raw"):
        truth, seen = photographed(random, scene, is_raw=kind == "raw")
        if channels == 1:
            return truth.mean(axis=0, keepdims=True), seen.mean(axis=0, keepdims=True)
        return truth, seen
    if channels == 1:
        scene = as_grey(random, scene)
        if kind == "clean" and random.random() < _FILM_SHARE:
            scene = _as_scanned(random, scene)
    elif random.random() < _VIVID_SHARES.get(kind, 0):
        scene = vivid(random, scene)
    if kind == "white":
        sigma = log_uniform(random, 0.004, 0.3) if random.random() < 0.55 else random.uniform(0.04, 0.15)
        noise = noises.white(random, scene, sigma)
        if random.random() < 0.12:
            scene = scene * log_uniform(random, 0.05, 1)
            noise *= np.float32(random.lognormal(0, 0.25, (len(scene), 1, 1)))
    elif kind == "blotches":
        least = 0.005 if channels == 3 else 0.015
        noise = noises.camera(random, scene, log_uniform(random, least, 0.04 if random.random() < 0.7 else 0.1))
    elif kind == "photons":
        noise = noises.photons(random, scene)
    elif kind == "speckle":
        noise = noises.speckle(random, scene)
    else:
        noise = np.zeros_like(scene)
    return scene, scene + noise


def _as_scanned(random: Generator, scene: Array) -> Array:
    grain = ndimage.gaussian_filter(random.standard_normal(scene.shape), (0, *random.uniform(0.5, 1.3, 2)))
    scene = np.float32(scene + grain * log_uniform(random, 0.003, 0.016) / grain.std())
    return noises.compressed(random, scene, random.uniform(85, 98)) if random.random() < 0.3 else scene


def _scene(scenes: Scenes, random: Generator, kind: str, side: int) -> Array:
    is_from_camera = kind in ("camera", "raw", "blotches")
    if random.random() < _STARRY_SHARES.get(kind, 0):
        return np.float32(stars(random, side)).clip(0, 1)
    scene = _view(scenes, random, kind, side, is_from_camera)
    if random.random() < (0.2 if kind == "clean" else 0.04):
        scene = with_screen(random, scene)
    if random.random() < (0.03 if is_from_camera else _SURFACE_SHARES.get(kind, 0.1)):
        scene = with_surface(random, scene)
    return scene


def _view(scenes: Scenes, random: Generator, kind: str, side: int, is_from_camera: bool) -> Array:
    # Crisp, fine texture passes for noise, so the network must see it both with and without any.
    if random.random() < (0.4 if kind == "clean" else 0.04 if is_from_camera else 0.1):
        textured = with_grain if random.random() < 0.85 else with_cloth
        return np.float32(textured(random, scenes.draw(random, side, random.uniform(0.62, 1))))
    # Cameras are soft at full size, and pictures that were scaled down are crisp.
    if random.random() < (0.6 if is_from_camera else 0.12):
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
