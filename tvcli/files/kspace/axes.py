"""Which axes of an array are the slices, the coils, the rows and the columns."""

import math
from collections.abc import Mapping

import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.kspace import KSpace
from tvcli.core.stack import Stack
from tvcli.errors import InputError

_NOUNS = {"T": "times", "Z": "slices", "C": "coils", "Y": "rows", "X": "columns"}
# For each number of axes. The order with the longest rows and columns is taken, or the first of equals.
_ORDERS = {2: ("YX",), 3: ("CYX", "YXC"), 4: ("ZCYX", "ZYXC", "YXCZ"), 5: ("TZCYX",)}
# M is the set. The last ones are BART's.
_ORDERS_OF_MAPS = ("CYX", "ZCYX", "MCYX", "ZMCYX", "YXC", "ZYXC", "YXCZ", "YXZC", "YXCM", "ZYXCM", "YXCMZ")
_MOST_SETS = 4
# Beyond this many, the short end may as well be slices, or rows.
_PLAINLY_COILS = 32


def axes_of(shape: Shape, told: str | None, name: str) -> tuple[str, Shape, list[str]]:
    """Return a letter and a length for each axis that counts, and a notice if the letters are in doubt.

    `told` may leave out all axes of length 1.
    """
    lengths = shape if told and len(told) == len(shape) else tuple(length for length in shape if length != 1)
    if told and (len(told) != len(lengths) or "S" in told):
        raise InputError(
            f"--axes {told} does not fit {name}, of shape {shape}; give one letter for each axis: "
            "Y and X, and any of C for coils, Z for slices and T for times"
        )
    if not told and len(lengths) not in _ORDERS:
        raise InputError(f"{name} has shape {shape}; give rows and columns, with any coils and slices")
    axes = told or max(_ORDERS[len(lengths)], key=lambda order: min(lengths[order.index(axis)] for axis in "YX"))
    if min(lengths[axes.index(axis)] for axis in "YX") < 2 or 0 in lengths:
        raise InputError(f"{name} has shape {shape}; give at least two rows and two columns")
    if told or len(axes) == 2 or (len(axes) == 3 and lengths[axes.index("C")] <= _PLAINLY_COILS):
        return axes, lengths, []
    taken = ", ".join(f"{length} {_NOUNS[axis]}" for axis, length in zip(axes, lengths, strict=True))
    return axes, lengths, [f"its axes are taken as {axes}: {taken}; --axes can say otherwise"]


def arranged(array: Array, axes: str) -> tuple[Array, Stack]:
    """Return (slices, coils, rows, columns), and what the slices stand for. C, Y and X name the last three."""
    if "C" not in axes:
        array, axes = array[None], "C" + axes
    outer = [place for place, axis in enumerate(axes) if axis not in "CYX"]
    array = array.transpose(*outer, *map(axes.index, "CYX"))
    stack = Stack("".join(axes[place] for place in outer), array.shape[:-3])
    return array.reshape(-1, *array.shape[-3:]), stack


def maps_for(kspace: KSpace, maps: Array, name: str) -> Array:
    """Return given sensitivities as `KSpace` holds them. Their lengths tell their axes."""
    slices, coils, rows, columns = kspace.samples.shape
    if maps.dtype.kind not in "fc" or not np.isfinite(maps).all() or not maps.any():
        raise InputError(f"{name} are no sensitivities; give complex numbers that are finite and not all zero")
    for order in _ORDERS_OF_MAPS:
        lengths = {"Z": slices if "Z" in order else 1, "M": 1, "C": coils, "Y": rows, "X": columns}
        if "M" in order:
            lengths["M"] = maps.size // math.prod(lengths.values())
        if 1 <= lengths["M"] <= _MOST_SETS and _long(order, lengths) == maps.squeeze().shape:
            whole = "".join(axis for axis in lengths if axis not in order) + order
            ordered = maps.reshape([lengths[axis] for axis in whole]).transpose(*map(whole.index, lengths))
            return np.ascontiguousarray(ordered, kspace.samples.dtype)
    raise InputError(
        f"{name} have shape {maps.squeeze().shape}, and the k-space has {coils} coils of {rows} rows and {columns} "
        "columns; give a map of that size for each coil, or leave them out to have them estimated"
    )


def _long(order: str, lengths: Mapping[str, int]) -> Shape:
    return tuple(lengths[axis] for axis in order if lengths[axis] > 1)
