"""The quality network's task: to say what is wrong with a quick restoration, whose blur may be right or wrong."""

import numpy as np
import torch
from scipy import fft, ndimage, signal

from training import noises
from training.blurs import guessed, random_kernel, real_kernel
from training.pens import log_uniform
from training.scenes import as_grey, with_cloth, with_lamps
from training.task import Example, Task
from tvcli.core.kernels import Kernel
from tvcli.core.transfer import to_encoded, to_linear
from tvcli.core.units import nearly_clipped
from tvcli.estimate.blur.trial import Grey, Trial
from tvcli.networks import features

_SIDE, _RIM = 128, 8
# At half scale: the side of the cells in which the predicted error is judged.
_CELL = 16


def loss(output, target, tolerance):
    """Return the log of the corrected error, and the misfit of the predicted error's log in each cell."""
    floor = tolerance[:, None, None]
    left = torch.log((output[..., :4] - target).square().mean((1, 2, 3)) + tolerance**2)
    said, true = (
        torch.nn.functional.avg_pool2d(errors.square().mean(-1), _CELL) + floor**2
        for errors in (output[..., 4:8], target)
    )
    return left.mean() + 0.7 * (said.log() - true.log()).square().add(0.1).sqrt().mean()


def _scene(scenes, random, side):
    while True:
        zoom = random.choice([1, random.uniform(0.7, 1), random.uniform(1, 1.3)])
        scene = scenes.draw(random, side, zoom, drawn_share=0.22)
        scene = as_grey(random, with_cloth(random, scene) if random.random() < 0.06 else scene)[0]
        if scene.std() > random.uniform(0.03, 0.12):
            return scene


def _example(scenes, random):
    kernel = np.ones((1, 1)) if random.random() < 0.14 else real_kernel(random)
    top, left = np.array(kernel.shape) // 2
    scene = _scene(scenes, random, _SIDE + 2 * (_RIM + max(top, left)))
    at_night = random.random() < 0.2
    linear = at_night or random.random() < 0.4
    scene = with_lamps(random, to_linear(scene)) if at_night else to_linear(scene) if linear else scene
    curve = to_encoded if linear else np.asarray
    side = _SIDE + 2 * _RIM
    truth = np.float32(curve(scene[top : top + side, left : left + side].clip(0, 1)))
    blurred = np.float32(curve(signal.fftconvolve(scene, kernel, "valid")[:side, :side].clip(0, 1.2)))[None]
    sigma = log_uniform(random, 0.001, 0.02)
    seen = blurred + (
        noises.white(random, blurred, sigma) if random.random() < 0.8 else noises.camera(random, blurred, sigma)
    )
    seen = noises.compressed(random, seen, random.uniform(75, 98)) if random.random() < 0.25 else noises.rounded(seen)
    grey = Grey(np.float32(seen[0]), nearly_clipped(seen[0], 1), sigma * random.uniform(0.5, 1.1))
    guess = guessed(random, kernel) if kernel.size > 1 or random.random() < 0.5 else random_kernel(random)
    result = Trial(grey, Kernel(guess), linear != (random.random() < 0.2)).picture
    inner = np.s_[None, _RIM:-_RIM, _RIM:-_RIM]
    target = features.folded([(_aligned(truth, result) - result)[inner].copy()])[..., :4]
    return Example(features.for_quality(result[inner].copy(), grey.values[inner].copy()), target, 0.008 * grey.span)


def _aligned(truth, result):
    """Return the truth moved to where it matches the result best, as a kernel has no known centre."""
    window = np.outer(*[np.hanning(len(truth))] * 2).astype(np.float32)
    ours, theirs = (fft.rfft2(window * (each - ndimage.uniform_filter(each, 15))) for each in (result, truth))
    match = fft.fftshift(fft.irfft2(ours * theirs.conj(), truth.shape))
    near = match[len(truth) // 2 - _RIM :, len(truth) // 2 - _RIM :][: 2 * _RIM + 1, : 2 * _RIM + 1]
    row, column = np.add(np.unravel_index(near[1:-1, 1:-1].argmax(), (2 * _RIM - 1,) * 2), 1)
    lines = near[row - 1 : row + 2, column], near[row, column - 1 : column + 2]
    nudges = [np.clip((a - c) / (2 * min(a - 2 * b + c, -1e-9)), -0.5, 0.5) for a, b, c in lines]
    return ndimage.shift(truth, np.add((row - _RIM, column - _RIM), nudges), order=3, mode="nearest").clip(0, 1)


TASK = Task(widths=(32, 48, 64), blocks=((1, 1), (1, 1), (1, 0)), example=_example, loss=loss, steps=20_000)
