"""The sharpener's task: to remove the blur that it is told of, without a kernel, and the noise with it."""

import math
from pathlib import Path

import numpy as np
from numpy.random import Generator

from training import denoising, shots
from training.examples import Example, picture_loss
from training.scenes import Scenes, log_uniform
from tvcli.core.arrays import Array
from tvcli.core.kernels import Kernel
from tvcli.core.units import Limits
from tvcli.networks import features
from tvcli.networks.sharpening import for_sharpener

# It has the colour denoiser's shape, and starts from its weights.
WIDTHS = denoising.COLOUR.WIDTHS
BLOCKS = denoising.COLOUR.BLOCKS
STEPS = 24_000
RATE = 0.0035
BATCH = 8
PATCH = 64
loss = picture_loss

# The side of an example in pixels, and how many new ones each step gets.
_SIDE = 144
_EXAMPLES_A_STEP = 2
# The share of each kind of example: one blur; none; a soft background too, which stays; two blurs, which both go.
_KINDS = {"even": 0.53, "sharp": 0.07, "background": 0.15, "uneven": 0.25}
_GREY_SHARE = 0.22
# Errors matter little under this share of white, and under this share of the picture's contrast.
_TOLERANCE_OF_WHITE = 0.003
_TOLERANCE_OF_CONTRAST = 0.06
# In pixels: the narrowest blur, and the widest of each shape. A wider one is removed from a reduced picture.
_NARROWEST = 0.6
_WIDEST = {"bell": 2.6, "disk": 3.6, "shake": 3.6, "line": 3.3}


def examples(scenes: Scenes, seed: int, round_: int, count: int, work: Path) -> list[Example]:
    """Return new examples for a round of `count` steps."""
    random = np.random.default_rng([seed, round_, 5])
    return [_example(scenes, random) for _ in range(_EXAMPLES_A_STEP * count)]


def _kernel(random: Generator, shape: str) -> Array:
    return shots.kernel_of(random, shape, random.uniform(_NARROWEST**0.5, _WIDEST[shape] ** 0.5) ** 2)


def _example(scenes: Scenes, random: Generator) -> Example:
    kind = random.choice(list(_KINDS), p=list(_KINDS.values()))
    scene = shots.crisp_scene(scenes, random, _SIDE, 1 if random.random() < _GREY_SHARE else 3)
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
        # The gauge can be wrong, and a part of a blurred picture can be sharp.
        width = random.uniform(0.4, 0.9) if kind == "background" else log_uniform(random, 0.5, 2.5)

    clipping = Limits(shot.seen.min(), shot.seen.max()).side(shot.seen)
    target = features.folded([features.opponent(shot.truth - shot.seen)])
    inputs = for_sharpener(
        features.opponent(np.ascontiguousarray(shot.seen)),
        features.opponent(np.float32(features.halved(clipping))),
        width=width,
        everywhere=everywhere,
    )
    contrast = float(np.sqrt(np.mean(inputs[..., : 4 * len(scene)] ** 2)))
    return Example(inputs, target, math.hypot(_TOLERANCE_OF_WHITE, _TOLERANCE_OF_CONTRAST * contrast))
