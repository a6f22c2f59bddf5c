"""The gauge's task: to read the noise's level in each cell of a picture, and to say how far to trust the reading."""

import numpy as np
import torch

from training.examples import Example
from training.noisy import noisy_scene
from tvcli.networks import features
from tvcli.networks.levels import CELL, FAINTEST, doubt_of

WIDTHS, BLOCKS, STEPS = (32, 48, 64), (1, 1, 1), 12_000


def examples(scenes, seed, round_, count, work):
    random = np.random.default_rng([seed, round_, 3])
    pictures = [noisy_scene(scenes, random, hard=True) for _ in range(count)]
    return [
        Example(features.for_gauge(features.opponent(noisy.seen)), np.dstack([noisy.level, noisy.coarse]), FAINTEST)
        for noisy in pictures
    ]


def loss(output, target, tolerance):
    """Return the negative log likelihood of the levels' logs, under Laplace's law with the predicted doubt."""
    read, true = (
        torch.nn.functional.avg_pool2d(maps.permute(0, 3, 1, 2), CELL) for maps in (output[..., :3].abs(), target)
    )
    # Clean pictures have some noise of their own, so fainter levels are not told apart.
    floor = tolerance[:, None, None, None]
    misses = (torch.hypot(read[:, :2], floor).log() - torch.hypot(true, floor).log()).abs()
    doubt = doubt_of(read[:, 0], read[:, 2])
    return ((misses[:, 0] + 0.3 * misses[:, 1]) / doubt + 1.3 * doubt.log()).mul(doubt.detach().sqrt()).mean()
