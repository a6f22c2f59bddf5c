"""Pictures made of characters: a kernel, and curves."""

import itertools
import math
import sys

import numpy as np

from tvcli.cli.display import terminal
from tvcli.core.arrays import Array
from tvcli.reports.charts import Chart

_RAMP = " .:-=+*#%@"
_WIDEST = 48
_MARKS = "*o+x#@%"
_CHART_ROWS = 16
_CHART_COLUMNS = 64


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


def chart_lines(chart: Chart) -> list[str]:
    """Draw each curve with its own mark, the first on top."""
    left = {round((1 - place) * (_CHART_ROWS - 1)): text for place, text in chart.y.ticks()}
    margin = max(map(len, left.values()), default=0) + 2
    columns = max(min(_CHART_COLUMNS, terminal.width() - margin - 3), 8)
    grid = np.full((_CHART_ROWS, columns), " ")
    marks = dict(zip(chart.curves, itertools.cycle(_MARKS)))
    for name, points in reversed(list(chart.curves.items())):
        x, y = np.transpose(points)
        across = np.arange(round(x[0] * (columns - 1)), round(x[-1] * (columns - 1)) + 1)
        grid[np.rint((1 - np.interp(across / (columns - 1), x, y)) * (_CHART_ROWS - 1)).astype(int), across] = marks[
            name
        ]
    below = ""
    for place, text in chart.x.ticks():
        start = min(margin + 2 + round(place * (columns - 1)) - len(text) // 2, margin + 2 + columns - len(text))
        if start > len(below):
            below = below.ljust(start) + text
    return [
        f"  {chart.y.label} against {chart.x.label}",
        *(f"{left.get(row, ''):>{margin}} |{''.join(cells)}".rstrip() for row, cells in enumerate(grid)),
        f"{'':{margin}} +{'-' * columns}",
        below,
        "  " + "  ".join(f"{mark} {name}" for name, mark in marks.items()),
    ]
