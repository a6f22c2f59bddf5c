"""The files of the Berkeley Advanced Reconstruction Toolbox.

A `.cfl` holds complex float32, first dimension fastest, and the `.hdr` beside it lists the dimensions. The first three
are space, the fourth is the coils and the fifth the sets of maps.
"""

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tvcli.core.arrays import Array
from tvcli.errors import InputError
from tvcli.files.atomic import written
from tvcli.files.images.picture import as_bytes
from tvcli.files.kspace.readout import check_whole_readout, slices_along
from tvcli.files.reading import COPY_AGAIN, read_bytes, read_text
from tvcli.files.variables import Variable

SUFFIX = ".cfl"
HEADER_SUFFIX = ".hdr"
COIL, SLICE = 3, 13

_SET, _TIME = 4, 10
_DIMENSIONS = 16
_TYPE = np.dtype("<c8")


def is_bart(path: Path) -> bool:
    """Its content has no signature, so the name decides."""
    return path.suffix.lower() == SUFFIX


def header_of(path: Path) -> Path:
    """Return the name of a `.cfl` file's header."""
    return path.with_suffix(HEADER_SUFFIX.upper() if path.suffix.isupper() else HEADER_SUFFIX)


def variable_of(path: Path) -> Variable:
    """Return the file's array, unloaded, with at least five dimensions."""
    read_bytes(path, 1)
    header = header_of(path)
    if not os.path.isfile(header):
        raise InputError(f"{path} lacks its header {header.name}, which gives its dimensions; put that beside it")
    listed = re.search(r"^# *Dimensions[ \t]*\n((?:[ \t]*0*[1-9]\d{0,11}\b){1,32})[ \t]*$", read_text(header), re.M)
    if not listed:
        raise InputError(f"{header} has no line of dimensions under '# Dimensions'; {COPY_AGAIN}")
    shape = [int(length) for length in listed[1].split()]
    shape += [1] * (_SET + 1 - len(shape))
    if (size := path.stat().st_size) != (due := math.prod(shape) * _TYPE.itemsize):
        lengths = " x ".join(str(length) for length in shape if length > 1) or "1"
        raise InputError(
            f"{path} has {size:,} bytes, and the {lengths} samples in {header.name} take {due:,}; "
            "copy or export both again"
        )
    return Variable(
        path,
        "BART",
        "array",
        tuple(shape),
        np.dtype(np.complex64),
        lambda: np.fromfile(path, _TYPE).reshape(shape[::-1]).T,
    )


def with_named_axes(array: Array, path: Path) -> tuple[Array, str, tuple[int, ...]]:
    """Return k-space with the axes that count, their letters, and the dimensions of its images. A volume is sliced."""
    spatial = [place for place in range(COIL) if array.shape[place] > 1]
    if len(spatial) < 2 or array.shape[_SET] > 1:
        raise InputError(
            f"{path} has the dimensions {array.shape[: _SET + 1]}, and is no k-space; "
            "give two or three of space, then the coils, and pass any sensitivities with --maps"
        )
    letters = {spatial[-2]: "Y", spatial[-1]: "X", COIL: "C", _TIME: "T", SLICE: "Z"}
    if len(spatial) == 3:
        check_whole_readout(array != 0, 0, str(path))
        array, letters = slices_along(array, 0), letters | {0: "Z", SLICE: "Q"}
    places = [place for place, length in enumerate(array.shape) if length > 1]
    # Unnamed axes come first, where they can be merged into one.
    order = sorted(places, key=lambda place: letters.get(place, "Q") != "Q")
    outer = [place for place in order if place not in (*spatial[-2:], COIL)]
    array = array.squeeze().transpose([places.index(place) for place in order])
    return array, "".join(letters.get(place, "Q") for place in order), (*outer, *spatial[-2:])


def write_cfl(path: Path, array: Array, dimensions: Sequence[int], creator: str, overwrite: bool) -> None:
    """Write an array whose axes are these `dimensions`, and its header, which names the `creator`."""
    lengths = dict(zip(dimensions, array.shape, strict=True))
    shape = " ".join(str(lengths.get(place, 1)) for place in range(max(_DIMENSIONS, max(dimensions) + 1)))
    with written(path, overwrite) as samples:
        with samples.open("wb") as file:
            file.writelines(as_bytes(array.transpose(np.argsort(dimensions)[::-1]).astype(_TYPE, copy=False)))
        with written(header_of(path), overwrite) as header:
            header.write_bytes(f"# Dimensions\n{shape}\n# Creator\n{creator}\n".encode("ascii"))
