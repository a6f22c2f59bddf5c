"""One damaged picture as a network sees it, and the batches that are cut from many."""

from typing import NamedTuple

import numpy as np
import torch

from tvcli.networks.features import PICTURE
from tvcli.networks.unet import PATCH

BATCH = 16


class Example(NamedTuple):
    """`features` and `target` are (rows, columns, channels) at half scale. Errors under `tolerance` matter little."""

    features: np.ndarray
    target: np.ndarray
    tolerance: float


def batch(random, examples, task):
    """Return the features, targets and tolerances of random patches. A task may set their number, side and grid."""
    count, side, grid = getattr(task, "BATCH", BATCH), getattr(task, "PATCH", PATCH), getattr(task, "GRID", 1)
    chosen = [examples[index] for index in random.integers(len(examples), size=count)]
    corners = [
        [grid * random.integers((length - side) // grid + 1) for length in example.features.shape[:2]]
        for example in chosen
    ]
    patches = [
        (features[top : top + side, left : left + side], target[top : top + side, left : left + side], tolerance)
        for (features, target, tolerance), (top, left) in zip(chosen, corners, strict=True)
    ]
    return [torch.from_numpy(np.array(part)).float() for part in zip(*patches, strict=True)]


def picture_loss(output, target, tolerance):
    """Return the mean log of each patch's squared error, so that faint and heavy damage count alike."""
    errors = (output[..., :PICTURE] - target).square().mean((1, 2))
    is_colour = target[..., 4:].flatten(1).any(1)
    return torch.log(torch.where(is_colour, errors.mean(1), errors[:, :4].mean(1)) + tolerance**2).mean()
