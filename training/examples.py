"""Examples as a numbered series that workers make, and the pool of the newest that batches are cut from."""

import math
import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from training.provenance import kept
from training.scenes import Scenes
from training.task import Example, Task
from tvcli.core.runtime.engine import compiled
from tvcli.core.runtime.threads import limited_to

# The features, targets and tolerances of several examples or patches.
Batch = list[Tensor]

# The most examples in a delivery, and the deliveries that each worker makes ahead, since some take far longer.
_LARGEST_DELIVERY = 16
_AHEAD = 8
# One odd draw among a million must not end a run, but a fault that repeats must.
_ATTEMPTS = 3


@dataclass(frozen=True)
class Series:
    """Each example depends on the seed and its number alone. Slow ones are kept in the `folder`."""

    task: Task
    scenes: Scenes
    seed: int
    folder: Path

    def __getitem__(self, number: int) -> Example:
        make = partial(self._made, number)
        return kept(self.folder / f"{self.seed}-{number}.pickle", make) if self.task.runs_auto else make()

    def _made(self, number: int, attempt: int = 1) -> Example:
        try:
            with limited_to(1), compiled() if self.task.runs_auto else nullcontext():
                example = self.task.example(self.scenes, np.random.default_rng([self.seed, number, attempt]))
            features, target = (np.asarray_chkfinite(np.float16(part)) for part in example[:2])
            return Example(features, target, np.float32(example.tolerance))
        except ValueError as error:
            if attempt == _ATTEMPTS:
                raise
            warnings.warn(f"example {number} is drawn again: {error}", stacklevel=1)
            return self._made(number, attempt + 1)

    def deliveries(self, numbers: range, size: int, workers: int, pinned: bool = False) -> Iterator[Batch]:
        """Yield these examples in order, `size` at a time."""
        ahead = _AHEAD if workers else None
        loader = DataLoader(self, size, sampler=numbers, num_workers=workers, prefetch_factor=ahead, pin_memory=pinned)
        return iter(loader)


class Pool:
    """The newest examples, on the device that trains. What a step sees depends on its number alone."""

    def __init__(self, series: Series, first_step: int, workers: int, device: torch.device) -> None:
        self._task = task = series.task
        self._seed = series.seed
        self._size = 1 if task.runs_auto else math.gcd(task.batch, _LARGEST_DELIVERY)
        # A whole number of deliveries, so that none wraps round.
        self._capacity = min(task.pool // self._size * self._size, self._due(task.steps))
        self._count = max(self._due(first_step) - self._capacity, 0)
        numbers = range(self._count, self._due(task.steps))
        self._deliveries = series.deliveries(numbers, self._size, workers, pinned=device.type == "cuda")
        self._parts: Batch = []
        # For each patch: its example's place in the pool, its top and its left.
        self._places = torch.zeros((3, task.batch), dtype=torch.int64, device=device)
        self.choose(first_step)

    @property
    def inputs(self) -> int:
        """The channels of the features."""
        return self._parts[0].shape[-1]

    def _due(self, step: int) -> int:
        """Return how many examples have been made by this step."""
        return (self._task.batch + step * self._task.batch // self._task.uses) // self._size * self._size

    def choose(self, step: int) -> None:
        """Take in the examples that are due, and choose the step's patches."""
        while self._count < self._due(step):
            self._take(next(self._deliveries))
        task, random = self._task, np.random.default_rng([self._seed, step])
        places = [random.integers(min(self._count, self._capacity), size=task.batch)]
        for length in self._parts[0].shape[1:3]:
            places.append(task.grid * random.integers((length - task.patch) // task.grid + 1, size=task.batch))
        self._places.copy_(torch.from_numpy(np.stack(places)), non_blocking=True)

    def _take(self, delivery: Batch) -> None:
        if not self._parts:
            shapes = [(self._capacity, *part.shape[1:]) for part in delivery]
            self._parts = [
                part.new_zeros(shape, device=self._places.device) for part, shape in zip(delivery, shapes, strict=True)
            ]
        start = self._count % self._capacity
        for part, new in zip(self._parts, delivery, strict=True):
            part[start : start + self._size].copy_(new, non_blocking=True)
        self._count += self._size

    def patches(self) -> Batch:
        """Cut the patches that were chosen last."""
        chosen, tops, lefts = self._places[..., None, None]
        steps = torch.arange(self._task.patch, device=chosen.device)
        features, targets, tolerances = self._parts
        within = (chosen, tops + steps[:, None], lefts + steps)
        return [features[within], targets[within], tolerances[chosen.flatten()]]
