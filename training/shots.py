"""Blurred photographs as cameras deliver them: blurred as light, then noisy, toned, sharpened and compressed."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw
from scipy import ndimage, signal

from training import noises
from training.cameras import finisher
from training.pens import log_uniform
from training.scenes import Scenes, as_grey, vivid, with_cloth, with_grain, with_joints, with_screen
from tvcli.core.arrays import Array
from tvcli.core.transfer import to_encoded, to_linear

SHARP = np.ones((1, 1))
# The share of each shape among the kernels.
SHAPES = {"bell": 0.3, "disk": 0.34, "shake": 0.29, "line": 0.07}
ROUND_SHAPES = ("bell", "disk")
# In pixels: the furthest that a streak leads from its centroid.
_FURTHEST = 70

# Takes a scene, and gives it blurred, and as it should be restored.
Blurring = Callable[[Array], tuple[Array, Array]]


class Shot(NamedTuple):
    """A picture and its truth, each (channels, rows, columns) with white at 1."""

    seen: Array
    truth: Array


def random_shape(random: Generator) -> str:
    """Return one of the `SHAPES`."""
    return str(random.choice(list(SHAPES), p=list(SHAPES.values())))


def kernel_of(random: Generator, shape: str, width: float) -> Array:
    """Return a random kernel of one of the `SHAPES`, of about this width, with its centroid in the middle."""
    if shape == "bell":
        kernel = _bell(random, width)
    elif shape == "disk":
        kernel = _disk(random, width)
    else:
        kernel = _streak(random, width, is_straight=shape == "line")
    if shape != "bell" and random.random() < 0.55:
        # The lens, or the reduction of a larger picture, rounds the kernel's edges.
        softness = random.uniform(0.3, 0.6 + min(0.2 * width, 1.8))
        kernel = ndimage.gaussian_filter(np.pad(kernel, math.ceil(2.5 * softness)), softness)
    return np.asarray(kernel / kernel.sum())


def _ellipse(random: Generator, reach: float, stretch: float) -> Array:
    """Return each pixel's distance from the middle, as a lens's corner would stretch it."""
    steps = np.arange(-math.ceil(reach * stretch), math.ceil(reach * stretch) + 1)
    places = (steps + 1j * steps[:, None]) * np.exp(1j * random.uniform(0, np.pi))
    return np.asarray(np.hypot(places.real * stretch, places.imag / stretch))


def _stretch(random: Generator) -> float:
    return 1.0 if random.random() < 0.65 else random.uniform(1, 1.3)


def _bell(random: Generator, width: float) -> Array:
    has_halo = random.random() < 0.25
    distance = _ellipse(random, (4.5 if has_halo else 3.5) * width, _stretch(random)) / width
    if not has_halo:
        return np.asarray(np.exp(-(distance**2) / 2))
    return np.asarray(np.exp(-((distance / 0.7) ** 2) / 2) + random.uniform(0.02, 0.09) * np.exp(-(distance**2) / 5))


def _disk(random: Generator, width: float) -> Array:
    radius = 2 * width
    distance = _ellipse(random, radius + 1, _stretch(random))
    steps = np.arange(len(distance)) - len(distance) // 2
    places = (steps + 1j * steps[:, None]) * np.exp(1j * random.uniform(0, 2 * np.pi))
    # Spherical aberration makes the rim brighter or darker than the middle.
    rim = random.uniform(-0.7, 1.5) if random.random() < 0.55 else 0
    disk = (radius + 0.5 - distance).clip(0, 1) * (1 + rim * np.minimum(distance / radius, 1) ** 2)
    if random.random() < 0.3:
        # Towards the frame's corners the barrel cuts the pupil to a cat's eye.
        apart = random.uniform(0.1, 0.5) * radius
        disk *= (radius + 0.5 + apart / 2 - np.hypot(np.abs(places.real) + apart, places.imag)).clip(0, 1)
    if random.random() < 0.2:
        # A sensor's microlenses pass less of the oblique light.
        disk *= 1 - random.uniform(0.2, 0.7) * np.minimum(np.abs(places.imag) / radius, 1) ** 2
    return np.asarray(disk)


def _streak(random: Generator, width: float, is_straight: bool) -> Array:
    speed = np.repeat(random.normal(size=(2, 1)), 800, axis=1)
    if not is_straight:
        tremor = ndimage.gaussian_filter1d(random.normal(size=speed.shape), log_uniform(random, 25, 140))
        speed = 0.55 * speed + tremor / tremor.std()
    path = np.cumsum(speed, axis=1)
    if random.random() < 0.35:
        # A hand that rests, then moves, leaves a ghost beside a nearly sharp picture.
        pace = ndimage.gaussian_filter1d(random.normal(size=speed.shape[1]), log_uniform(random, 30, 120))
        path = np.cumsum(speed * np.exp(random.uniform(0.3, 1.2) * pace / pace.std()), axis=1)
    path -= path.mean(axis=1, keepdims=True)
    path *= min(width / path.std(), _FURTHEST / np.abs(path).max())
    reach = math.ceil(np.abs(path).max()) + 2
    fine = np.histogram2d(*path, np.linspace(-reach - 0.5, reach + 0.5, 3 * (2 * reach + 1) + 1))[0]
    return np.asarray(ndimage.gaussian_filter(fine, 3 * random.uniform(0.35, 0.6))[1::3, 1::3])


def blurred(image: Array, kernel: Array) -> Array:
    """Return (channels, rows, columns) under a square kernel, mirrored beyond its edges."""
    if kernel.size == 1:
        return image
    reach = len(kernel) // 2
    wide = np.pad(image, ((0, 0), (reach, reach), (reach, reach)), "reflect")
    return np.asarray(signal.fftconvolve(wide, np.float32(kernel)[None], "valid", axes=(1, 2)).clip(0))


def region(random: Generator, side: int) -> Array:
    """Return the cover, from 0 to 1, of a subject with a crisp outline, or of a gradual change in depth."""
    y, x = np.mgrid[:side, :side] / side - random.uniform(0.25, 0.75, (2, 1, 1))
    places = (x + 1j * y) * np.exp(1j * random.uniform(0, 2 * np.pi))
    if random.random() < 0.5:
        inside = random.uniform(0.25, 0.6) - np.hypot(places.real, places.imag * random.uniform(0.5, 1.3))
    else:
        inside = places.real + random.normal(0, 0.6) * places.imag**2
    softness = 1 if random.random() < 0.7 else random.uniform(0.1, 0.8) * side
    return np.float32((0.5 + inside * side / softness).clip(0, 1))


def crisp_scene(scenes: Scenes, random: Generator, side: int, channels: int) -> Array:
    """Return a scene with some contrast, most often reduced, since that hides its own lens."""
    while True:
        scene = scenes.draw(random, side, random.uniform(0.55, 1) if random.random() < 0.7 else 1.0)
        if random.random() < 0.27:
            textured = random.choice([with_grain, with_cloth, with_screen, with_joints], p=[0.33, 0.22, 0.19, 0.26])
            scene = np.float32(textured(random, scene))
        if channels == 1:
            scene = as_grey(random, scene)
        elif random.random() < 0.35:
            scene = np.float32(vivid(random, scene))
        if scene.std(axis=(1, 2)).mean() > random.uniform(0.01, 0.12):
            return scene


def lit(random: Generator, scene: Array) -> Array:
    """Return a scene's light. Some have highlights or glints beyond white, and some are night scenes with lamps."""
    light, chance = to_linear(scene), random.random()
    if chance < 0.15:
        return np.float32(light * log_uniform(random, 0.04, 0.7) + _lamps(random, scene.shape, widest=10))
    if chance < 0.31:
        return np.float32(light * random.uniform(0.6, 1.2) + _lamps(random, scene.shape, widest=3))
    if chance < 0.41:
        return np.float32(light * (1 + log_uniform(random, 0.5, 8) * ((scene - 0.85) / 0.15).clip(0) ** 2))
    return np.float32(light * (log_uniform(random, 0.1, 1) if chance < 0.52 else random.uniform(0.75, 1.4)))


def _lamps(random: Generator, shape: tuple[int, ...], widest: float) -> Array:
    channels, side, _ = shape
    sheet = Image.new("F", (2 * side,) * 2)
    pen = ImageDraw.Draw(sheet)
    for _ in range(round(log_uniform(random, 1, 16) * (side / 144) ** 2)):
        corner = random.uniform(0, 2 * side, 2)
        size = log_uniform(random, 1.5, 2 * widest) * random.lognormal(0, 0.3, 2)
        draw = pen.ellipse if random.random() < 0.8 else pen.rectangle
        draw([*corner, *(corner + size)], log_uniform(random, 1, 60))
    return np.asarray(sheet.reduce(2)) * random.uniform(random.choice([0.3, 0.9]), 1, (channels, 1, 1))


def delivered(random: Generator, light: Array, true_light: Array) -> Shot:
    """Return what a random camera makes of the `light` on its sensor, and without noise of the `true_light`."""
    # A reduced picture has less noise, and has lost the camera's sharpening and JPEG's blocks.
    is_reduced = random.random() < 0.3
    photons = log_uniform(random, 1500, 6e5) if is_reduced else log_uniform(random, 120, 4e4)
    if random.random() < 0.04:
        photons = log_uniform(random, 15, 120)
    grain = random.standard_normal(light.shape, np.float32)
    if random.random() < 0.35:
        if len(light) > 1:
            grain += random.uniform(0, 1.5) * random.standard_normal(light.shape[1:], np.float32)
        grain = ndimage.gaussian_filter(grain, (0, *[random.uniform(0.4, 0.9)] * 2))
        grain *= 0.7 / grain.std()
    floor = log_uniform(random, 0.001, 0.03) if random.random() < 0.5 else 0.0
    noisy = light + grain * np.sqrt((light + floor) / photons)
    if len(light) > 1 and not is_reduced and random.random() < 0.4:
        develop = finisher(random)
    else:
        develop = _toner(random, may_sharpen=not is_reduced)
    seen, truth = develop(noisy), develop(true_light)
    if is_reduced:
        return Shot(np.float32(seen), np.float32(truth))
    if random.random() < 0.75:
        quality = random.uniform(80, 99) if random.random() < 0.85 else random.uniform(55, 80)
        return Shot(np.float32(noises.compressed(random, seen, quality)), np.float32(truth))
    return Shot(np.float32(noises.rounded(seen)), np.float32(truth))


def _toner(random: Generator, may_sharpen: bool) -> Callable[[Array], Array]:
    """Return a random tone curve, which may roll off the highlights, followed by an unsharp mask."""
    shoulder = random.uniform(1.2, 3) if random.random() < 0.4 else 0.0
    contrast = random.uniform(0, 0.8) if random.random() < 0.6 else 0.0
    amount = random.uniform(0, 1.3) if may_sharpen and random.random() < 0.7 else 0.0
    radius, sharpens_colours = random.uniform(0.7, 1.5), random.random() < 0.4

    def develop(light: Array) -> Array:
        if shoulder:
            light = 1 - np.exp(-shoulder * light)
        image = to_encoded(light.clip(0, 1))
        image += contrast * (image * image * (3 - 2 * image) - image)
        if amount:
            sharpened = image if sharpens_colours else image.mean(axis=0, keepdims=True)
            image += amount * (sharpened - ndimage.gaussian_filter(sharpened, (0, radius, radius)))
        return image.clip(0, 1)

    return develop


def exposed(random: Generator, scene: Array, blur: Blurring) -> Shot:
    """Return a shot of a scene. Most are blurred as light, and some as stored values, as by an editor or a paper."""
    if random.random() < 0.8:
        return delivered(random, *blur(lit(random, scene)))
    seen, truth = blur(scene)
    seen = seen + noises.white(random, seen, log_uniform(random, 0.001, 0.025 if random.random() < 0.7 else 0.12))
    return Shot(np.float32(noises.rounded(seen)), np.float32(truth.clip(0, 1)))
