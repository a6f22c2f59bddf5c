"""The width network's task: to say at each place how wide the blur is, whether it is a streak, and how thin."""

import math

import numpy as np
import torch
from numpy.random import Generator
from scipy import ndimage

from training import shots
from training.pens import log_uniform
from training.scenes import Scenes, as_grey
from training.task import Example, Task
from tvcli.core.arrays import Array
from tvcli.core.kernels import Kernel
from tvcli.core.transfer import to_encoded, to_linear
from tvcli.networks import blur_width
from tvcli.networks.features import halved

# The side of an example, in pixels.
_SIDE = 144
# The share of the kernels that are none, and of the examples that have two.
_SHARP_SHARE = 0.17
_TWO_KERNELS_SHARE = 0.25
# Streaks are the hardest to tell from a sharp picture, so they are the most.
_SHAPES = {"bell": 0.15, "disk": 0.2, "shake": 0.48, "line": 0.17}
# In pixels.
_NARROWEST = 0.33
_WIDEST = 22.0
_WIDEST_BELL = 8.0
# A training picture's own soft parts would be labelled sharp, so they count for only this much.
_WEIGHT_OF_SOFT_PARTS = 0.25
# Their gradients have less than this many times the energy at a scale of 0.7 pixels that they have at 2.5.
_SOFT_RATIO = 2.0
# One more output, which only helps it to learn: the log of the kernel's finest width over its whole width.
_THINNESS = blur_width.STREAK + 1
# The target's channels that follow the network's outputs: the weights of width and shape, and a frame's mark.
_WEIGHT = _THINNESS + 1
_WEIGHT_OF_SHAPE = _THINNESS + 2
_IS_BOUNDED = _THINNESS + 3
# Under this width in pixels a kernel has no shape to tell.
_SHAPELESS = 0.9
# The share of the examples that are parts of whole frames, and the share of those that are shown as they are.
_FRAME_SHARE = 0.3
_AS_THEY_ARE = 0.3
# The factors that the width map reduces a frame by, as often as each is shown.
_FACTORS = (1, 1, 1, 2, 2, 4, 4, 8)
# In pixels: the most blur that a frame's own lens may have.
_WIDEST_LENS = 1.3
# The likelihood of more than that, as in a soft background.
_OUT_OF_FOCUS = 0.1


def loss(output: torch.Tensor, target: torch.Tensor, tolerance: torch.Tensor) -> torch.Tensor:
    """Return the cross-entropy of the widths and of the streak, plus the squared error of the thinness, by cell.

    A frame's own blur is known only within bounds, so its target has each width's likelihood.
    """
    said, truth = (
        torch.nn.functional.avg_pool2d(each.permute(0, 3, 1, 2), blur_width.CELL // 2) for each in (output, target)
    )
    count = len(blur_width.WIDTHS)
    logs = said[:, :count].log_softmax(1)
    bounded = -(logs.exp() * truth[:, :count]).sum(1).clamp(min=1e-12).log()
    widths = torch.where(truth[:, _IS_BOUNDED] > 0, bounded, -(logs * truth[:, :count]).sum(1))
    streak = torch.nn.functional.binary_cross_entropy_with_logits(
        said[:, blur_width.STREAK], truth[:, blur_width.STREAK], reduction="none"
    )
    thinness = (said[:, _THINNESS] - truth[:, _THINNESS]).square()
    return (truth[:, _WEIGHT] * (widths + truth[:, _WEIGHT_OF_SHAPE] * (streak + thinness) / 2)).mean()


def _kernel(random: Generator, sharp_share: float = _SHARP_SHARE, lens: float = 0.0) -> tuple[Array, Array]:
    """Return a kernel, and the target's channels for it in a scene whose own blur is at most `lens`."""
    shape = str(random.choice(list(_SHAPES), p=list(_SHAPES.values())))
    widest = _WIDEST_BELL if shape == "bell" else _WIDEST
    kernel = shots.SHARP
    if random.random() > sharp_share:
        kernel = shots.kernel_of(random, shape, log_uniform(random, _NARROWEST, widest))
    width = math.hypot(Kernel(kernel).width, blur_width.WIDTHS[0])
    indices = np.arange(len(blur_width.WIDTHS))
    least, most = np.interp(np.log([width, math.hypot(width, lens)]), np.log(blur_width.WIDTHS), indices)
    label = np.zeros(_IS_BOUNDED + 1, np.float32)
    label[indices] = (1 - np.abs(indices - indices.clip(least, most))).clip(0)
    if lens and kernel.size == 1:
        label[indices] = label[indices].clip(_OUT_OF_FOCUS)
    label[blur_width.STREAK] = shape not in shots.ROUND_SHAPES
    # For a Gaussian, this is its width.
    wide = np.pad(kernel, 1)
    finest = math.sqrt(np.sum(kernel**2) / sum(np.sum(np.diff(wide, axis=axis) ** 2) for axis in (0, 1)))
    label[_THINNESS] = math.log(finest / width)
    label[_WEIGHT_OF_SHAPE] = width > _SHAPELESS
    return kernel, label


def _example(scenes: Scenes, random: Generator) -> Example:
    return (_of_frame if scenes.frames and random.random() < _FRAME_SHARE else _of_crisp_scene)(scenes, random)


def _of_frame(scenes: Scenes, random: Generator) -> Example:
    """Clouds, skin and soft backgrounds have no crisp edge, and yet no blur. Real grain does not prove that."""
    factor = int(random.choice(_FACTORS))
    seen = as_grey(random, scenes.frame_part(random, _SIDE, factor))
    kernel, label = _kernel(random, _AS_THEY_ARE, _WIDEST_LENS / factor)
    if kernel.size > 1 and random.random() < 0.5:
        seen = shots.exposed(random, seen, lambda light: (shots.blurred(light, kernel), light)).seen
    elif kernel.size > 1:
        grain = as_grey(random, scenes.grain(random, _SIDE)) * log_uniform(random, 0.7, 2) / factor
        seen = (to_encoded(shots.blurred(to_linear(seen), kernel)) + grain).clip(0, 1)
    label[_WEIGHT] = label[_IS_BOUNDED] = 1
    return Example(blur_width.for_blur_width(np.float32(seen)), np.tile(label, (_SIDE // 2, _SIDE // 2, 1)), 0.0)


def _of_crisp_scene(scenes: Scenes, random: Generator) -> Example:
    scene = shots.crisp_scene(scenes, random, _SIDE, 1)
    (kernel, label), (other, other_label) = _kernel(random), _kernel(random)
    has_two = random.random() < _TWO_KERNELS_SHARE
    cover = shots.region(random, _SIDE) if has_two else np.ones((_SIDE, _SIDE), np.float32)

    def blur(light: Array) -> tuple[Array, Array]:
        seen = shots.blurred(light, kernel)
        return (cover * seen + (1 - cover) * shots.blurred(light, other) if has_two else seen), light

    seen = shots.exposed(random, scene, blur).seen
    share = halved(cover)[..., None]
    target = share * label + (1 - share) * other_label
    target[..., _WEIGHT] = np.where(_is_soft(scene[0]), _WEIGHT_OF_SOFT_PARTS, 1)
    return Example(blur_width.for_blur_width(np.ascontiguousarray(seen)), target, 0.0)


def _is_soft(plane: Array) -> Array:
    """Mark, at half scale, where a scene has edges that are wider than a pixel or so."""
    fine, coarse = (
        ndimage.uniform_filter(halved(sum(each**2 for each in np.gradient(ndimage.gaussian_filter(plane, width)))), 15)
        for width in (0.7, 2.5)
    )
    return np.asarray(fine < _SOFT_RATIO * coarse)


TASK = Task(
    widths=(32, 48, 48, 64),
    blocks=((1, 0), (1, 0), (2, 0), (2, 0)),
    example=_example,
    loss=loss,
    steps=32_000,
    batch=12,
    patch=64,
    uses=4,
)
