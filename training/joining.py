"""The joiner's examples: what `auto` really finds in blurred shots, right or wrong."""

import numpy as np
import torch
from numpy.random import Generator

from training.faulty import PLAIN_EVERY, faulty_shot, moved_to, plain_shot
from training.scenes import Scenes
from training.task import Example, Task
from tvcli.core.arrays import Array
from tvcli.networks import denoising, features, joining
from tvcli.networks.correction import extended
from tvcli.options import Layer
from tvcli.restore.measurement import measure_blur
from tvcli.restore.methods import sharpen
from tvcli.restore.parts import divide
from tvcli.restore.pipeline import measured_and_chosen
from tvcli.restore.plan import TileJob
from tvcli.restore.request import Request

# The side of an example, in pixels.
_SIDE = 256
# The share of the shakes that are joined with the data, as those of large pictures are.
_UNSHARPENED_SHARE = 0.2
# At half scale: the side of the cells in which harm is judged. It costs this many times what a gain earns, on top.
_CELL = 16
_COST_OF_HARM = 3.0
# With white at 1: errors under this matter little.
_TOLERANCE = 0.008


def loss(output: torch.Tensor, target: torch.Tensor, tolerance: torch.Tensor) -> torch.Tensor:
    """Return the mean log of each patch's squared error, plus a penalty where the sharpener alone would do better.

    The target has the differences, then what is missing.
    """
    shares = output.sigmoid().unflatten(-1, (joining.DIFFERENCES, 1, 4))
    parts = target.unflatten(-1, (joining.DIFFERENCES + 1, 3, 4))
    errors = (shares * parts[..., :-1, :, :]).sum(-3) - parts[..., -1, :, :]
    joined, gentle = (
        torch.nn.functional.avg_pool2d(each.square().mean((3, 4)), _CELL) + tolerance[:, None, None] ** 2
        for each in (errors, parts[..., -1, :, :])
    )
    return joined.mean((1, 2)).log().mean() + _COST_OF_HARM * (joined / gentle).log().relu().mean()


def _example(scenes: Scenes, random: Generator) -> Example:
    while (example := _attempt(scenes, random)) is None:
        pass
    return example


def _attempt(scenes: Scenes, random: Generator) -> Example | None:
    """Return None if `auto` would not ask the joiner."""
    shot = plain_shot if random.random() < 1 / PLAIN_EVERY else faulty_shot
    seen, truth, sought = shot(scenes, random, _SIDE)
    request = Request.of("deblur", [Layer("given", {"blur": sought})])
    divided = divide(np.moveaxis(seen, 0, -1)[None], request)
    blur = measure_blur(divided)
    _, (plan,) = measured_and_chosen(divided, blur)
    if not isinstance(plan, sharpen.SharpenPlan) or blur.kernel.is_identity:
        return None
    rivals, _ = plan.rivals_of(TileJob.whole(divided.images[0]))
    if not blur.origin.is_round and random.random() < _UNSHARPENED_SHARE:
        rivals = rivals._replace(sharpened=rivals.data)
    truth = _aligned(plan.camera.solved(truth[: len(rivals.data)]), rivals)
    parts = [*joining.differences(rivals), truth - rivals.sharpened]
    target = features.folded([extended(np.broadcast_to(part, (3, _SIDE, _SIDE)), denoising.MULTIPLE) for part in parts])
    return Example(joining.for_joiner(rivals), target, _TOLERANCE)


def _aligned(truth: Array, rivals: joining.Rivals) -> Array:
    """Move the truth to where a kernel's result has it, if that is then the better one."""
    moved = moved_to(rivals.deconvolved, truth)
    is_better = np.mean((rivals.deconvolved - moved) ** 2) < np.mean((rivals.sharpened - truth) ** 2)
    return moved if is_better else truth


TASK = Task(
    widths=(16, 16, 32, 32),
    blocks=((1, 1), (1, 1), (1, 1), (1, 0)),
    example=_example,
    loss=loss,
    steps=5000,
    rate=0.003,
    batch=10,
    patch=64,
    uses=33,
    # These take 4 GB.
    pool=1500,
    runs_auto=True,
)
