"""What a network learns from, and how: one `Task` for each file of weights."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from numpy.random import Generator
from torch import Tensor

from training.scenes import Scenes
from tvcli.core.arrays import Array
from tvcli.networks.unet import PATCH


class Example(NamedTuple):
    """`features` and `target` are (rows, columns, channels) at half scale. Errors under `tolerance` matter little."""

    features: Array
    target: Array
    tolerance: float


@dataclass(frozen=True, kw_only=True)
class Task:
    """A network's shape and its recipe.

    Attributes:
        widths: The channels at each scale.
        blocks: The residual blocks at each scale, on the way down and on the way up.
        example: Makes a random example, always of the same shape.
        loss: Takes a batch's outputs, targets and tolerances.
        steps: The optimiser's steps in a whole run.
        rate: The highest learning rate.
        batch: The patches in a step.
        patch: Their side, at half scale.
        grid: They start at multiples of this.
        uses: The patches that an example gives, on average. Making examples is the slow part of a run on a GPU.
        pool: Patches are cut from this many of the newest examples.
        views: An example's channels hold so many. The network sees each alone, and the loss gets several on axis 1.
        runs_auto: An example needs a restoration. It is slow to make, so it is kept on disk.
    """

    widths: tuple[int, ...]
    blocks: tuple[tuple[int, int], ...]
    example: Callable[[Scenes, Generator], Example]
    loss: Callable[[Tensor, Tensor, Tensor], Tensor]
    steps: int
    rate: float = 0.005
    batch: int = 16
    patch: int = PATCH
    grid: int = 1
    uses: int = 16
    pool: int = 4096
    views: int = 1
    runs_auto: bool = False


def picture_errors(errors: Tensor, target: Tensor) -> Tensor:
    """Return each patch's mean squared error, which for a grey picture leaves out the colours."""
    squares = errors.square().mean((1, 2))
    is_grey = target[..., :4].flatten(1).any(1) & ~target[..., 4:].flatten(1).any(1)
    return torch.where(is_grey, squares[:, :4].mean(1), squares.mean(1))


def picture_loss(output: Tensor, target: Tensor, tolerance: Tensor) -> Tensor:
    """Return the mean log of each patch's squared error, so that faint and heavy damage count alike."""
    return torch.log(picture_errors(output[..., : target.shape[-1]] - target, target) + tolerance**2).mean()
