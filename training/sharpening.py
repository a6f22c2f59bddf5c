"""The sharpener's task: to remove the blur that it is told of, without a kernel, and the noise with it."""

import math
from dataclasses import replace

import numpy as np
import torch
from numpy.random import Generator

from training import denoising, noises, shots
from training.pens import log_uniform
from training.scenes import Scenes
from training.task import Example, picture_errors
from tvcli.core.arrays import Array
from tvcli.core.kernels import Kernel
from tvcli.core.units import Limits
from tvcli.networks import features
from tvcli.networks.sharpening import for_sharpener

# The side of an example, in pixels.
_SIDE = 144
# The share of each kind of example: one blur; none; a soft background too, which stays; two blurs, which both go;
# a drawing or a clean picture, which has no noise either.
KINDS = {"even": 0.5, "sharp": 0.07, "background": 0.15, "uneven": 0.24, "untouched": 0.04}
_GREY_SHARE = 0.22
# Errors matter little under this share of white, and under this share of the picture's contrast.
_TOLERANCE_OF_WHITE = 0.003
_TOLERANCE_OF_CONTRAST = 0.06
# In pixels: the narrowest blur, and the widest of each shape. A wider one is removed from a reduced picture.
_NARROWEST = 0.6
_WIDEST = {"bell": 2.6, "disk": 3.6, "shake": 3.6, "line": 3.3}
# In opponent brightness, where white is √3: what is this much darker than both the input and the truth is a dark rim.
_RIM_DEPTH = 0.05
# The square of what goes deeper counts this many times more. The eye minds a rim more than a dim glint.
_COST_OF_RIMS = 3.0


def loss(output: torch.Tensor, target: torch.Tensor, tolerance: torch.Tensor) -> torch.Tensor:
    """Return the mean log of each patch's squared error, in which dark rims count again."""
    rims = (target[..., :4].clamp(max=0) - output[..., :4] - _RIM_DEPTH).relu().square().mean((1, 2, 3))
    errors = picture_errors(output[..., : features.PICTURE] - target, target)
    return torch.log(errors + _COST_OF_RIMS * rims + tolerance**2).mean()


def _kernel(random: Generator, shape: str) -> Array:
    return shots.kernel_of(random, shape, random.uniform(_NARROWEST**0.5, _WIDEST[shape] ** 0.5) ** 2)


def random_example(scenes: Scenes, random: Generator) -> Example:
    """Return an example of one of the `KINDS`."""
    kind, channels = random.choice(list(KINDS), p=list(KINDS.values())), 1 if random.random() < _GREY_SHARE else 3
    if kind == "untouched" and random.random() < 0.7:
        scene = scenes.drawing(random, _SIDE)[:channels]
    else:
        scene = shots.crisp_scene(scenes, random, _SIDE, channels)
    if kind == "untouched":
        shot = shots.Shot(np.float32(noises.rounded(scene)), scene)
        return _as_shown(shot, log_uniform(random, 0.5, 2.5), everywhere=random.random() < 0.3)
    shape, cover = shots.random_shape(random), shots.region(random, _SIDE)
    is_sharp = kind == "sharp" or (kind == "background" and random.random() < 0.2)
    kernel = shots.SHARP if is_sharp else _kernel(random, shape)
    other = shots.SHARP if random.random() < 0.35 else _kernel(random, shape)
    behind = shots.kernel_of(random, "disk" if random.random() < 0.8 else "line", log_uniform(random, 1.3, 6))

    def blur(light: Array) -> tuple[Array, Array]:
        if kind == "background":
            share = cover if random.random() < 0.85 else 0
            light = share * light + (1 - share) * shots.blurred(light[:, ::-1, ::-1], behind)
        seen = shots.blurred(light, kernel)
        if kind == "uneven":
            seen = cover * seen + (1 - cover) * shots.blurred(light, other)
        return seen, light

    shot = shots.exposed(random, scene, blur)
    everywhere = random.random() < {"even": 0.15, "sharp": 0.3, "background": 0, "uneven": 0.6}[kind]
    width = Kernel(kernel).width
    if kind == "uneven":
        widths = (width, Kernel(other).width)
        width = random.uniform(*sorted(widths)) if everywhere else max(widths)
    width *= random.lognormal(0, 0.35 if everywhere else 0.12)
    if is_sharp:
        # The width network can be wrong, and a part of a blurred picture can be sharp.
        width = random.uniform(0.4, 0.9) if kind == "background" else log_uniform(random, 0.5, 2.5)
    return _as_shown(shot, width, everywhere)


def _as_shown(shot: shots.Shot, width: float, everywhere: bool) -> Example:
    """Return the example as the product would show it to the network."""
    clipping = Limits(shot.seen.min(), shot.seen.max()).side(shot.seen)
    target = features.folded([features.opponent(shot.truth - shot.seen)])
    inputs = for_sharpener(
        features.opponent(shot.seen.copy()),
        features.opponent(np.float32(features.halved(clipping))),
        width=width,
        everywhere=everywhere,
    )
    contrast = float(np.sqrt(np.mean(inputs[..., : 4 * len(shot.seen)] ** 2)))
    return Example(inputs, target, math.hypot(_TOLERANCE_OF_WHITE, _TOLERANCE_OF_CONTRAST * contrast))


TASK = replace(denoising.COLOUR, example=random_example, loss=loss, steps=22_000, grid=1)
