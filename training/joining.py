"""The joiner's examples: what `auto` really finds in blurred shots, right or wrong. They are slow, so they are kept."""

import functools
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator

from training.examples import Example
from training.faulty import PLAIN_EVERY, faulty_shot, moved_to, plain_shot
from training.provenance import folder_of_examples
from training.scenes import Scenes
from tvcli.core.arrays import Array
from tvcli.networks import denoising, features, joining
from tvcli.networks.correction import extended
from tvcli.options import Layer
from tvcli.restore.algorithms import sharpen
from tvcli.restore.measurement import measure_blur
from tvcli.restore.parts import divide
from tvcli.restore.pipeline import make_plans
from tvcli.restore.plan import TileJob
from tvcli.restore.request import Request
from tvcli.restore.result import Watch
from tvcli.restore.tiling import tiles

WIDTHS = (16, 16, 32, 32)
BLOCKS = (1, 1, 1, 1)
STEPS = 5000
RATE = 0.003
BATCH = 10
PATCH = 64

# The side of an example, in pixels.
_SIDE = 256
# The examples for each step of the first round, and what each later round adds to that.
_EXAMPLES_A_STEP = 0.2
_ADDED_A_ROUND = 0.8
_MOST_EXAMPLES = 1500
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


def examples(scenes: Scenes, seed: int, round_: int, count: int, work: Path) -> list[Example]:
    """Return the examples so far, for a round of `count` steps."""
    total = max(min(round(count * (_EXAMPLES_A_STEP + _ADDED_A_ROUND * round_)), _MOST_EXAMPLES), 1)
    folder = folder_of_examples(work, "rivals", scenes.digest, seed)
    return [_kept(scenes, seed, index, folder / f"{index}.npy") for index in range(total)]


@functools.cache
def _kept(scenes: Scenes, seed: int, index: int, path: Path) -> Example:
    if not path.exists():
        random, both = np.random.default_rng([seed, index, 7]), None
        while both is None:
            both = _example(scenes, random)
        path.parent.mkdir(exist_ok=True)
        with path.with_suffix(".part").open("wb") as file:
            np.save(file, both)
        path.with_suffix(".part").replace(path)
    both, targets = np.load(path, mmap_mode="r"), features.PICTURE * (joining.DIFFERENCES + 1)
    return Example(both[..., :-targets], both[..., -targets:], _TOLERANCE)


def _example(scenes: Scenes, random: Generator) -> Array | None:
    """Return the features and the target side by side, or None if `auto` would not ask the joiner."""
    shot = plain_shot if random.random() < 1 / PLAIN_EVERY else faulty_shot
    seen, truth, sought = shot(scenes, random, _SIDE)
    request = Request.of("deblur", [Layer("given", {"blur": sought})])
    divided = divide(np.moveaxis(seen, 0, -1)[None], request)
    blur = measure_blur(divided, request, Watch())
    (plan,) = make_plans(divided, blur, request)
    if not isinstance(plan, sharpen.SharpenPlan) or blur.kernel.is_identity:
        return None
    rivals, _ = sharpen.rivals_of(plan, TileJob(*tiles.whole(seen.shape[1:])))
    if not blur.origin.is_round and random.random() < _UNSHARPENED_SHARE:
        rivals = rivals._replace(sharpened=rivals.data)
    truth = _aligned(plan.camera.solved(truth[: len(rivals.data)]), rivals)
    parts = [*joining.differences(rivals), truth - rivals.sharpened]
    target = features.folded([extended(np.broadcast_to(part, (3, _SIDE, _SIDE)), denoising.MULTIPLE) for part in parts])
    return np.dstack([joining.for_joiner(rivals), target]).astype(np.float16)


def _aligned(truth: Array, rivals: joining.Rivals) -> Array:
    """Move the truth to where a kernel's result has it, if that is then the better one."""
    moved = moved_to(rivals.deconvolved, truth)
    is_better = np.mean((rivals.deconvolved - moved) ** 2) < np.mean((rivals.sharpened - truth) ** 2)
    return moved if is_better else truth
