"""The U-Net, and its weights.

Each scale has residual blocks of two 3x3 convolutions, on the way down and on the way up. Matrices over 2x2 cells lead
from scale to scale. The weights are plain float16 arrays in an `.npz`, which runs no code when it is loaded.
Its `record` is a text that says how they were made.
"""

import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib import resources

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.operators.layers import Filter, convolve, project
from tvcli.core.runtime.threads import budget

# A picture's sides are multiples of this: it is folded, halved twice, and convolved in cells of 4.
MULTIPLE = 32
# At half scale: the side of the patches that the refiners and the quality network are trained on.
PATCH = 32


class UNet:
    def __init__(self, weights: Mapping[str, Array]) -> None:
        single = {name: values.astype(np.float32) for name, values in weights.items() if values.ndim}
        self._matrices = {name: values for name, values in single.items() if values.ndim == 2}
        self._filters = {name: Filter(values) for name, values in single.items() if values.ndim == 3}

    def __call__(self, features: Array) -> Array:
        """Map (pictures, rows, columns, inputs) to (pictures, rows, columns, outputs)."""
        x = project(features, self._matrices["head"])
        del features
        return project(self._descend(x, 0), self._matrices["tail"])

    def _descend(self, x: Array, scale: int) -> Array:
        self._blocks(x, f"encode{scale}")
        if f"down{scale}" in self._matrices:
            count, rows, columns, width = x.shape
            cells = x.reshape(count, rows // 2, 2, columns // 2, 2 * width).swapaxes(2, 3)
            coarse = project(cells.reshape(count, rows // 2, columns // 2, -1), self._matrices[f"down{scale}"])
            cells += project(self._descend(coarse, scale + 1), self._matrices[f"up{scale}"]).reshape(cells.shape)
            self._blocks(x, f"decode{scale}")
        return x

    def _blocks(self, x: Array, stage: str) -> None:
        hidden, index = np.empty_like(x), 0
        while f"{stage}.{index}.first" in self._filters:
            convolve(x, self._filters[f"{stage}.{index}.first"], False, hidden, False)
            convolve(hidden, self._filters[f"{stage}.{index}.second"], True, x, True)
            index += 1


@cache
def shipped(name: str) -> UNet:
    """Return the network whose weights have this name in `weights/`."""
    with (resources.files("tvcli.networks") / "weights" / f"{name}.npz").open("rb") as file:
        return UNet(dict(np.load(file, allow_pickle=False)))


def load_ahead(names: Sequence[str]) -> None:
    """Unpack weights on a spare core, if there is one, while the caller waits for Numba to start."""

    def load() -> None:
        # Whoever needs the weights will meet any failure again.
        with suppress(Exception):
            for name in names:
                shipped(name)

    if budget() > 1:
        threading.Thread(target=load).start()


def in_patches(name: str, features: Array) -> Array:
    """Run a network on each patch of the features alone. One that measures reads high on more than it learnt on."""
    rows, columns, _ = features.shape
    patches = features.reshape(rows // PATCH, PATCH, columns // PATCH, PATCH, -1).swapaxes(1, 2)
    outputs = shipped(name)(np.ascontiguousarray(patches).reshape(-1, *patches.shape[2:]))
    return outputs.reshape(*patches.shape[:4], -1).swapaxes(1, 2).reshape(rows, columns, -1)
