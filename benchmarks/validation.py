"""What `auto` gains on each kind of picture, on damage that is simulated from clean pictures.

    python benchmarks/validation.py CROPS FRAMES [--kinds shake,night] [--cases N] [--save FILE] [--against FILE]

CROPS holds clean pictures of at least 256x256, and FRAMES whole photographs. The cases are seeded, so `--against` an
earlier run's `--save` shows what a change earns. A stage stays only if it earns 0.2 dB on some kind, or mends a fault.
"""

import argparse
import json
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage, signal

import tvcli
from training import blurs, faulty, noises, noisy, scenes, shots, specimens
from training.pens import log_uniform
from tvcli.core.arrays import Array
from tvcli.core.transfer import to_encoded, to_linear

# In pixels: the sides of the cases, and the border that is not scored.
_CROP, _FRAME, _LARGE, _BORDER = 256, 448, 1100, 12
# In pixels: the least radius of a sharp subject. A smaller one passes for a date stamp.
_SMALLEST_SUBJECT = 36
_VOLUME = (24, 64, 64)
# In dB. A result that is its input gains nothing, however near to the truth that is.
_BEST_PSNR = 45.0
HARM = 0.3


class Pictures(NamedTuple):
    crops: scenes.Scenes
    frames: scenes.Scenes


class Case(NamedTuple):
    """`seen` goes to the function of this name with these `options`. `truth` has its units."""

    function: str
    seen: Array
    truth: Array
    options: dict[str, Any]


def _scene(pictures: Pictures, random: Generator, side: int | None = None) -> Array:
    side = side or int(random.choice([_CROP, _FRAME]))
    while True:
        scene = (pictures.crops if side == _CROP else pictures.frames).draw(random, side, 0.7, drawn_share=0)
        if scene.std(axis=(1, 2)).mean() > 0.1:
            return scenes.as_grey(random, scene) if random.random() < 0.25 else scene


def _as_case(function: str, seen: Array, truth: Array, **options: Any) -> Case:
    seen, truth = (np.moveaxis(each.clip(0, 1), 0, -1).squeeze() * 255 for each in (seen, truth))
    return Case(function, np.rint(seen).astype(np.uint8), truth, options)


def _shot(random: Generator, scene: Array, kernel: Array) -> shots.Shot:
    return shots.exposed(random, scene, lambda light: (shots.blurred(light, kernel), light))


def _kernel(random: Generator, shapes: str, widths: tuple[float, float]) -> Array:
    return shots.kernel_of(random, str(random.choice(shapes.split())), log_uniform(random, *widths))


def unknown_blur(
    shapes: str,
    widths: tuple[float, float],
    pictures: Pictures,
    random: Generator,
    side: int | None = None,
    **options: Any,
) -> Case:
    scene = _scene(pictures, random, side)
    return _as_case("deblur", *_shot(random, scene, _kernel(random, shapes, widths)), **options)


def sharp(pictures: Pictures, random: Generator) -> Case:
    return _as_case("deblur", *_shot(random, _scene(pictures, random), shots.SHARP))


def _with_soft_background(random: Generator, light: Array, widths: tuple[float, float]) -> Array:
    """The subject is from half to a fiftieth of the picture, and lies where the scene has detail."""
    _, rows, columns = light.shape
    radius = max(log_uniform(random, 0.07, 0.33) * min(rows, columns), _SMALLEST_SUBJECT)
    detail = ndimage.uniform_filter(np.abs(ndimage.laplace(to_encoded(light).mean(axis=0))), round(radius))
    places = np.int64(random.uniform(0.3, 0.7, (4, 2)) * (rows, columns))
    y, x = np.indices((rows, columns)) - places[detail[*places.T].argmax()][:, None, None]
    cover = np.float32((radius - np.hypot(y / 1.3, x)).clip(0, 1))
    return cover * light + (1 - cover) * shots.blurred(light[:, ::-1, ::-1], _kernel(random, "disk", widths))


def bokeh(pictures: Pictures, random: Generator) -> Case:
    light = _with_soft_background(random, to_linear(_scene(pictures, random)), (1.5, 6))
    return _as_case("deblur", *shots.delivered(random, light, light))


def moving(pictures: Pictures, random: Generator) -> Case:
    """Parts of the scene that move each in its own way."""
    scene = _scene(pictures, random, _FRAME)

    def blur(light: Array) -> tuple[Array, Array]:
        seen = shots.blurred(light, _kernel(random, "line shake", (1.2, 6)))
        for _ in range(random.integers(1, 4)):
            cover = shots.region(random, _FRAME) * shots.region(random, _FRAME)
            seen += cover * (shots.blurred(light, _kernel(random, "line", (0.3, 8))) - seen)
        return seen, light

    return _as_case("deblur", *shots.exposed(random, scene, blur))


def _frame(pictures: Pictures, random: Generator, factor: int = 1) -> Array:
    """Return the light of a camera's whole frame."""
    frame = pictures.frames.frames[random.integers(len(pictures.frames.frames))].reduce(factor)
    return to_linear(np.moveaxis(np.asarray(frame, np.float32), -1, 0)[..., :: random.choice([1, -1])] / 255)


def _as_jpeg(random: Generator, light: Array, true_light: Array) -> Case:
    """A frame has its camera's curve and sharpening already, so it gets only new noise and compression."""
    noise = random.standard_normal(light.shape, np.float32) * np.sqrt(light / log_uniform(random, 500, 2e4))
    seen = noises.compressed(random, to_encoded(np.float32(light + noise).clip(0, 1)), random.uniform(85, 98))
    return _as_case("deblur", seen, to_encoded(true_light))


def blurred_frame(shapes: str, widths: tuple[float, float], pictures: Pictures, random: Generator) -> Case:
    light = _frame(pictures, random)
    return _as_jpeg(random, shots.blurred(light, _kernel(random, shapes, widths)), light)


def sharp_frame(pictures: Pictures, random: Generator) -> Case:
    """It is halved, or to remove its own lens's blur would count as harm. Half of them have a soft background."""
    light = _frame(pictures, random, 2)
    if random.random() < 0.5:
        light = _with_soft_background(random, light, (3, 12))
    return _as_jpeg(random, light, light)


def night(pictures: Pictures, random: Generator, is_given: bool = False) -> Case:
    scene, kernel = _scene(pictures, random, _FRAME), _kernel(random, "shake", (2.5, 6))
    lamps = (random.random(scene.shape[1:]) < 1e-4) * random.uniform(20, 300, scene.shape[1:])
    light = np.float32(to_linear(scene) * log_uniform(random, 0.05, 0.4) + ndimage.gaussian_filter(lamps, 0.9))
    shot = shots.delivered(random, shots.blurred(light, kernel), light)
    return _as_case("deblur", *shot, blur=kernel if is_given else "auto")


def page(pictures: Pictures, random: Generator) -> Case:
    scene = scenes.text(random, 320).clip(0, 1).astype(np.float32)
    seen = shots.blurred(scene, _kernel(random, "shake line", (1.5, 4.5)))
    return _as_case("deblur", seen + random.normal(0, log_uniform(random, 0.002, 0.015), seen.shape), scene)


def turning(pictures: Pictures, random: Generator) -> Case:
    """A camera that rolls as it drifts."""
    scene, poses = _scene(pictures, random, 680).mean(axis=0), 24
    path = ndimage.gaussian_filter1d(random.normal(size=(2, poses)), poses / 6).cumsum(axis=1)
    path = (path - path.mean(axis=1, keepdims=True)) * random.uniform(6, 14) / np.ptp(path, axis=1).max()
    angles = np.linspace(-0.5, 0.5, poses) * random.uniform(0.8, 2)
    views = (
        np.asarray(Image.fromarray(scene).rotate(angle, Image.Resampling.BILINEAR, translate=tuple(shift)))
        for angle, shift in zip(angles, path.T, strict=True)
    )
    seen = sum(views) / poses + random.normal(0, 0.004, scene.shape)
    return _as_case("deblur", seen[None, 20:-20, 20:-20], scene[None, 20:-20, 20:-20])


def given_blur(pictures: Pictures, random: Generator, is_exact: bool = True, side: int | None = None) -> Case:
    kernel = _kernel(random, "bell disk shake line", (1, 4))
    shot = _shot(random, _scene(pictures, random, side), kernel)
    return _as_case("deblur", *shot, blur=kernel if is_exact else blurs.mistaken(random, kernel))


def plain_blur(pictures: Pictures, random: Generator, side: int = _CROP, noise: str = "") -> Case:
    """The papers' setting: a known kernel on stored values, and white noise."""
    scene, kernel = _scene(pictures, random, side), blurs.random_kernel(random)
    case = _as_case("deblur", scene, scene, blur=kernel)
    level = f"{log_uniform(random, 0.002, 0.03):.4f}{noise}"
    return case._replace(seen=tvcli.degrade(case.seen, blur=kernel, noise=level, seed=int(random.integers(1 << 30))))


def noise(kind: str, pictures: Pictures, random: Generator) -> Case:
    channels = 1 if kind == "microscope" or random.random() < 0.3 else 3
    made = noisy.noisy_scene(pictures.crops, random, _CROP, kind, channels)
    return _as_case("denoise", made.seen, made.truth)


def impulses(pictures: Pictures, random: Generator) -> Case:
    scene = _scene(pictures, random, _CROP)
    case = _as_case("denoise", scene, scene)
    level = f"0.01+{random.choice(['sp', 'rv'])}({log_uniform(random, 0.01, 0.3):.3f})"
    return case._replace(seen=tvcli.degrade(case.seen, noise=level, seed=int(random.integers(1 << 30))))


def holes(pictures: Pictures, random: Generator) -> Case:
    scene = _scene(pictures, random, _CROP)
    field = ndimage.gaussian_filter(random.normal(size=scene.shape[1:]), log_uniform(random, 0.2, 3))
    mask = field > np.quantile(field, random.uniform(0.5, 0.9))
    return _as_case("inpaint", scene * ~mask, scene, mask=mask)


def _counted(random: Generator, light: Array, truth: Array) -> tuple[Array, Array]:
    """Return a camera's counts of this light, with its offset and read noise, and the truth in those units."""
    scale, offset = log_uniform(random, 30, 3000) / light.max(), 100
    seen = random.poisson(scale * light.clip(0)) + random.normal(offset, 2, light.shape)
    return np.rint(seen).astype(np.uint16), scale * truth + offset


def stack(pictures: Pictures, random: Generator, function: str = "deblur", is_plane: bool = False) -> Case:
    true, believed, squash = specimens.optics(random)
    size = (1, 192, 192) if is_plane else _VOLUME
    if is_plane:
        true, believed = (each[len(each) // 2, None] / each[len(each) // 2].sum() for each in (true, believed))
    while True:
        scene = specimens.specimen(pictures.crops, random, tuple(np.add(size, true.shape) - 1), squash)
        truth = scene[tuple(slice(side // 2, side // 2 + n) for side, n in zip(true.shape, size, strict=True))]
        if truth.max() > 0.2 * scene.max() > 0:
            break
    light = signal.fftconvolve(scene, true, "valid")
    seen, truth = _counted(random, light, truth if function == "deblur" else light)
    options = {"kind": "counts"} if is_plane else {"axes": "ZYX"}
    if function == "deblur":
        options["blur"] = believed.squeeze()
    return Case(function, seen.squeeze(), truth.squeeze(), options)


def stars(pictures: Pictures, random: Generator) -> Case:
    points = (random.random((_CROP, _CROP)) < 1e-3) * (1 + random.pareto(1.0, (_CROP, _CROP))).clip(0, 300)
    truth, width = ndimage.gaussian_filter(points, 0.6) + 0.02, random.uniform(1.2, 2.2)
    seen, truth = _counted(random, ndimage.gaussian_filter(truth, width), truth)
    return Case("deblur", seen, truth, {"blur": f"G({width:.2f})"})


KINDS: dict[str, Callable[[Pictures, Generator], Case]] = {
    "sharp": sharp,
    "soft": partial(unknown_blur, "bell", (0.8, 2.2)),
    "defocus": partial(unknown_blur, "disk", (1.2, 3.4)),
    "tremor": partial(unknown_blur, "shake line", (1, 2.2)),
    "shake": partial(unknown_blur, "shake shake line", (2.2, 6)),
    "wide": partial(unknown_blur, "bell disk", (4, 9), side=_LARGE),
    "long": partial(unknown_blur, "shake shake line", (6, 16), side=_LARGE),
    "bokeh": bokeh,
    "moving": moving,
    "frame-sharp": sharp_frame,
    "frame-shake": partial(blurred_frame, "shake shake line", (2.5, 12)),
    "frame-defocus": partial(blurred_frame, "disk", (2, 8)),
    "night": night,
    "page": page,
    "turning": turning,
    "no-network": partial(unknown_blur, "bell disk shake shake line", (1.5, 5), set={"network": "off"}),
    "given": given_blur,
    "given-rough": partial(given_blur, is_exact=False),
    "given-night": partial(night, is_given=True),
    "given-plain": plain_blur,
    "given-impulses": partial(plain_blur, noise="+sp(0.2)"),
    "given-photons": partial(plain_blur, noise="+poisson(100)"),
    "given-tiles": partial(plain_blur, side=_LARGE),
    **{kind: partial(noise, kind) for kind in ("white", "photons", "camera", "blotches", "jpeg", "microscope")},
    "impulses": impulses,
    "holes": holes,
    "stack": stack,
    "stack-noise": partial(stack, function="denoise"),
    "cells": partial(stack, is_plane=True),
    "stars": stars,
}


def case_of(kind: str, number: int, pictures: Pictures) -> Case:
    return KINDS[kind](pictures, np.random.default_rng([zlib.crc32(kind.encode()), number]))


def gain_of(case: Case) -> float:
    """Restore a case, and return its PSNR over that of its input, in dB."""
    inner = (..., *[slice(_BORDER, -_BORDER)] * 2) if case.seen.shape[-1] > 3 else (slice(_BORDER, -_BORDER),) * 2
    floor = np.ptp(case.truth) ** 2 / 10 ** (_BEST_PSNR / 10) if case.seen.dtype == np.uint8 else 0.0
    result = getattr(tvcli, case.function)(case.seen, **case.options)

    def error(image: Array) -> float:
        truths = [case.truth]
        if result.sources["blur"] == "estimate" and result.kernel.size > 1:
            truths.append(_moved_to(image, case.truth))
        return max(min(np.mean((image - truth)[inner] ** 2) for truth in truths), floor)

    return float(10 * np.log10(error(case.seen) / error(result.image)))


def _moved_to(image: Array, truth: Array) -> Array:
    planes = (np.moveaxis(np.atleast_3d(np.float32(each)), -1, 0) for each in (image, truth))
    return np.moveaxis(faulty.moved_to(*planes), 0, -1).reshape(truth.shape)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("crops", type=Path)
    parser.add_argument("frames", type=Path)
    parser.add_argument("--kinds", default=",".join(KINDS))
    parser.add_argument("--cases", type=int, default=12, help="of each kind")
    parser.add_argument("--save", type=Path, help="a JSON file for each case's gain")
    parser.add_argument("--against", type=Path, help="such a file of an earlier run")
    given = parser.parse_args()
    warnings.filterwarnings("ignore", ".*clipped to fit")
    pictures = Pictures(scenes.Scenes(given.crops), scenes.Scenes(given.frames))
    earlier, gains = json.loads(given.against.read_text()) if given.against else {}, {}
    for kind in given.kinds.split(","):
        gains[kind] = found = [gain_of(case_of(kind, number, pictures)) for number in range(given.cases)]
        line = f"{kind:15} {np.mean(found):+6.2f} dB, least {min(found):+6.2f}, {sum(np.less(found, -HARM))} harmed"
        if len(earlier.get(kind, ())) == len(found):
            changes = np.subtract(found, earlier[kind])
            line += f"; change {changes.mean():+.2f} ± {changes.std() / len(found) ** 0.5:.2f}"
        print(line, flush=True)
    if given.save:
        given.save.write_text(json.dumps(gains))


if __name__ == "__main__":
    main()
