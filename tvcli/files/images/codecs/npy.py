"""NumPy's .npy files, which name no axes: the shape decides."""

import math
from pathlib import Path

import numpy as np

from tvcli.errors import InputError
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.picture import AXES_HINT, Header, Picture, as_bytes, as_planes, as_stored


def _axes(shape: tuple[int, ...]) -> str:
    last = "YXS" if len(shape) > 2 and shape[-1] <= 4 else "YX"
    return last.rjust(len(shape), "Q")


def _is_colour(shape: tuple[int, ...]) -> bool:
    return len(shape) > 2 and 2 <= shape[-1] <= 4


def probe(path: Path, name: str) -> Header:
    with path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled objects, which are never loaded; save a plain array of numbers")
    if dtype.kind == "c":
        raise InputError(f"{path} holds complex numbers; save their magnitude, or use reconstruct for k-space")
    if dtype.kind not in "biuf" or dtype.itemsize > 8 or len(shape) < 2:
        raise InputError(f"{path} is {dtype} of shape {shape}; save real numbers as (rows, columns[, channels])")
    first = _axes(shape).index("Y")
    samples = shape[-1] if _is_colour(shape) else 1
    return Header.of(math.prod(shape[:first]), shape[first], shape[first + 1], samples, dtype.itemsize)


def read(path: Path, name: str) -> Picture:
    stored = np.load(path, allow_pickle=False)
    axes = _axes(stored.shape)
    samples, stack = as_planes(stored, axes, _is_colour(stored.shape))
    planes, rows, columns, count = samples.shape
    notices = []
    if planes > 1:
        notices.append(
            f"the shape {stored.shape} is taken as {planes} planes of {rows} rows and {columns} columns{AXES_HINT}"
        )
    if count in (2, 4):
        notices.append(f"the last of {count} channels is taken as alpha{AXES_HINT}")
    return Picture.from_samples(samples, tuple(notices), format=name, axes=axes, stack=stack)


def write(source: Conversion, path: Path, name: str) -> list[str]:
    stored, axes = as_stored(source.whole(), source.metadata)
    if "S" in axes and source.metadata.format != name:
        stored = np.moveaxis(stored, axes.index("S"), -1)
    with path.open("wb") as file:
        header = {"descr": stored.dtype.str, "fortran_order": False, "shape": stored.shape}
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(as_bytes(stored))
    return []
