"""From an instrument's named axes to planes."""

import math
from collections.abc import Mapping
from typing import Any

from tvcli.core.arrays import Array
from tvcli.files.images.picture import Header, Picture, as_planes

# OME has room for a further axis only after one of its own.
_ORDER = "TRZQCYXS"


def _kept(sizes: Mapping[str, int]) -> dict[str, int]:
    return {axis: length for axis, length in sizes.items() if length != 1 or axis in ("Y", "X")}


def header_of(sizes: Mapping[str, int], itemsize: int) -> Header:
    planes = math.prod(length for axis, length in sizes.items() if axis not in ("Y", "X", "S"))
    return Header.of(planes, sizes["Y"], sizes["X"], sizes.get("S", 1), itemsize)


def picture_of(stored: Array, sizes: Mapping[str, int], notices: list[str], **metadata: Any) -> Picture:
    """Wrap samples of these sizes. R is positions or tiles; axes with other names than ours are merged into Q."""
    sizes = _kept(sizes)
    letters = [axis if axis in tuple(_ORDER) else "Q" for axis in sizes]
    order = sorted(range(len(letters)), key=lambda index: _ORDER.index(letters[index]))
    lengths = {
        letter: math.prod(length for name, length in zip(letters, sizes.values(), strict=True) if name == letter)
        for letter in sorted(set(letters), key=_ORDER.index)
    }
    ordered = stored.reshape(tuple(sizes.values())).transpose(order).reshape(tuple(lengths.values()))
    samples, stack = as_planes(ordered, "".join(lengths), "S" in lengths)
    if empty := sum(not plane.any() for plane in samples):
        state = "is empty or was" if empty == 1 else "are empty or were"
        notices = [*notices, f"{empty} of its {len(samples)} planes {state} never recorded"]
    fields = {"axes": "".join(lengths), "stack": stack, "linear": "S" not in lengths}
    return Picture.from_samples(samples, tuple(notices), **fields | metadata)
