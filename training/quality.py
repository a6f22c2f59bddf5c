"""The quality network's task: to say what is wrong with a quick restoration, whose blur may be right or wrong.

An example is two trials on one picture, since `auto` only ever asks which of them is the better, and by how much.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from scipy import fft, ndimage, signal
from torch import Tensor

from training import noises, shots
from training.blurs import guessed, random_kernel, real_kernel
from training.pens import log_uniform
from training.scenes import Scenes, as_grey, with_cloth, with_screen
from training.task import Example, Task
from tvcli.core.arrays import Array
from tvcli.core.kernels import Kernel
from tvcli.core.runtime.engine import compiled
from tvcli.core.transfer import to_encoded
from tvcli.estimate.blur.assessment import SMOOTHER
from tvcli.estimate.blur.trial import Grey, Trial
from tvcli.networks import features

_SIDE, _RIM = 128, 8
# At half scale: the side of the cells in which the predicted error is judged.
_CELL = 16
# Over the picture's range: errors under this matter little.
_TOLERANCE = 0.006
# The weights of the predicted error's misfit in each cell, and of that in the lead of one trial over the other.
_WEIGHT_OF_CELLS = 0.7
_WEIGHT_OF_LEAD = 1.5
# The shares of the pictures that have no blur, that were blurred as light, and of those that a camera develops.
_SHARP_SHARE = 0.14
_LINEAR_SHARE = 0.5
_CAMERA_SHARE = 0.6


class _Attempt(NamedTuple):
    """What a trial assumes. `more_noise` is a share of the picture's range."""

    kernel: Array
    linear: bool
    more_noise: float = 0.0


def loss(output: Tensor, target: Tensor, tolerance: Tensor) -> Tensor:
    """Take (pictures, trials, rows, columns, channels). The first 4 outputs correct a trial, which helps to learn."""
    floor = tolerance[:, None] ** 2
    left = torch.log((output[..., :4] - target).square().mean((2, 3, 4)) + floor)
    said, true = (
        torch.nn.functional.avg_pool2d(errors.square().mean(-1), _CELL).flatten(2) + floor[..., None]
        for errors in (output[..., 4:8], target)
    )
    in_cells, in_lead = torch.log(said / true), torch.log(said.mean(2) / true.mean(2)).diff()
    return left.mean() + _WEIGHT_OF_CELLS * _robust(in_cells) + _WEIGHT_OF_LEAD * _robust(in_lead)


def _robust(misfits: Tensor) -> Tensor:
    return (misfits.square() + 0.05).sqrt().mean()


def _scene(scenes: Scenes, random: Generator, side: int) -> Array:
    while True:
        zoom = random.choice([1, random.uniform(0.7, 1), random.uniform(1, 1.3)])
        scene = scenes.draw(random, side, zoom, drawn_share=0.24)
        if random.random() < 0.08:
            scene = random.choice([with_cloth, with_screen])(random, scene)
        scene = as_grey(random, scene)
        if random.random() < 0.04:
            # A blank sky or wall, on which no kernel helps.
            return ndimage.gaussian_filter(scene, (0, 30, 30))
        if scene.std() > random.uniform(0, 0.12):
            return scene


def _shot(scenes: Scenes, random: Generator, kernel: Array, linear: bool) -> shots.Shot:
    side, (top, left) = _SIDE + 2 * _RIM, np.array(kernel.shape) // 2
    scene = _scene(scenes, random, side + 2 * max(top, left))
    scene = shots.lit(random, scene) if linear else scene
    blurred = signal.fftconvolve(scene, np.float32(kernel)[None], "valid", axes=(1, 2))[:, :side, :side].clip(0)
    truth = scene[:, top : top + side, left : left + side]
    if linear and random.random() < _CAMERA_SHARE:
        return shots.delivered(random, blurred, truth)
    if linear:
        blurred, truth = to_encoded(blurred.clip(0, 1.2)), to_encoded(truth.clip(0, 1))
    if random.random() < 0.06:
        return shots.Shot(blurred.clip(0, 1), truth)
    sigma = log_uniform(random, 0.001, 0.025)
    noise = noises.white(random, blurred, sigma) if random.random() < 0.7 else noises.camera(random, blurred, sigma)
    if random.random() < 0.25:
        return shots.Shot(noises.compressed(random, blurred + noise, random.uniform(75, 98)), truth)
    return shots.Shot(noises.rounded(blurred + noise), truth)


def _attempts(random: Generator, kernel: Array, linear: bool) -> tuple[_Attempt, _Attempt]:
    """Return two that differ in one thing, as those that `auto` compares do."""

    def guess() -> Array:
        return guessed(random, kernel) if kernel.size > 1 or random.random() < 0.5 else random_kernel(random)

    first = _Attempt(guess(), linear != (random.random() < 0.2))
    if (chance := random.random()) < 0.55 or first.kernel.size == 1:
        return first, first._replace(kernel=guess())
    if chance < 0.7:
        return first, first._replace(kernel=shots.SHARP)
    if chance < 0.88:
        return first, first._replace(linear=not first.linear)
    return first, first._replace(more_noise=SMOOTHER)


def _example(scenes: Scenes, random: Generator) -> Example:
    kernel = shots.SHARP if random.random() < _SHARP_SHARE else real_kernel(random)
    linear = random.random() < _LINEAR_SHARE
    seen, truth = _shot(scenes, random, kernel, linear)
    grey, inner = Grey.of(seen, 1, linear), np.s_[None, _RIM:-_RIM, _RIM:-_RIM]
    inputs, targets = [], []
    for attempt in _attempts(random, kernel, linear):
        with compiled():
            result = Trial(grey.noisier(attempt.more_noise), Kernel(attempt.kernel), attempt.linear).picture
        inputs.append(features.for_quality(result[inner].copy(), grey.values[inner].copy()))
        targets.append(features.folded([(_aligned(truth[0], result) - result)[inner].copy()])[..., :4])
    return Example(np.dstack(inputs), np.dstack(targets), _TOLERANCE * grey.span)


def _aligned(truth: Array, result: Array) -> Array:
    """Return the truth moved to where it matches the result best, as a kernel has no known centre."""
    window = np.outer(*[np.hanning(len(truth))] * 2).astype(np.float32)
    ours, theirs = (fft.rfft2(window * (each - ndimage.uniform_filter(each, 15))) for each in (result, truth))
    match = fft.fftshift(fft.irfft2(ours * theirs.conj(), truth.shape))
    near = match[len(truth) // 2 - _RIM :, len(truth) // 2 - _RIM :][: 2 * _RIM + 1, : 2 * _RIM + 1]
    row, column = np.add(np.unravel_index(near[1:-1, 1:-1].argmax(), (2 * _RIM - 1,) * 2), 1)
    lines = near[row - 1 : row + 2, column], near[row, column - 1 : column + 2]
    nudges = [np.clip((a - c) / (2 * min(a - 2 * b + c, -1e-9)), -0.5, 0.5) for a, b, c in lines]
    return ndimage.shift(truth, np.add((row - _RIM, column - _RIM), nudges), order=3, mode="nearest").clip(0, 1)


TASK = Task(
    widths=(32, 48, 64),
    blocks=((1, 1), (1, 1), (1, 0)),
    example=_example,
    loss=loss,
    steps=40_000,
    batch=12,
    uses=12,
    views=2,
)
