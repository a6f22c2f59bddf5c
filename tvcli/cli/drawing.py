"""Pictures made of characters: a kernel, and curves."""

import math
import sys

import numpy as np

from tvcli.cli import terminal
from tvcli.core.arrays import Array

_RAMP = " .:-=+*#%@"
_WIDEST = 48


def kernel_lines(kernel: Array) -> list[str]:
    """Draw a kernel with its peak at white, shrunk by a whole factor if it is large."""
    step = math.ceil(max(kernel.shape) / min(_WIDEST, terminal.width() // 2 - 1))
    padded = np.pad(kernel, [(0, -size % step) for size in kernel.shape])
    shrunk = padded.reshape(len(padded) // step, step, -1, step).max(axis=(1, 3))
    levels = np.clip(shrunk / shrunk.max(), 0, 1)
    if terminal.has_colour(sys.stdout):
        # The 256-colour palette ends with 24 greys.
        rows = np.rint(232 + 23 * levels).astype(int)
        return ["  " + "".join(f"\x1b[48;5;{grey}m  " for grey in row) + "\x1b[0m" for row in rows]
    rows = np.ceil((len(_RAMP) - 1) * (levels - 0.01) / 0.99).clip(0, len(_RAMP) - 1).astype(int)
    return [("  " + "".join(2 * _RAMP[level] for level in row)).rstrip() for row in rows]
