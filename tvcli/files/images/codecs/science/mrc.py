"""MRC and CCP4 maps, through mrcfile. Rows stay in stored order."""

import math
import textwrap
import warnings
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from tvcli.core.stack import Imaging
from tvcli.errors import InputError, Remark
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.picture import Header, Picture
from tvcli.files.lengths import microns, on_stage, voxel_of

_TYPES = {0: "int8", 1: "int16", 2: "float32", 6: "uint16", 12: "float16"}
_UNSUPPORTED = {3: "complex", 4: "complex", 16: "RGB", 101: "4-bit"}
_KEPT = ("nxstart", "nystart", "nzstart", "cellb", "mapc", "mapr", "maps", "origin", "nlabl", "label", "exttyp")
_IMOD_STAMP = 1146047817
_IMOD_AT = 152
_SIGNED_BYTES = 1
_STANDARD_ORIGIN = 4
# Where the field `extra2` starts, in which IMOD and SerialEM say what the extended header and the origin mean.
_EXTRA_AT = 112
_LABEL_WIDTH = 80
_ANGSTROMS = 1e4
_STACK_OF_VOLUMES = 401


def _opened(path: Path, header_only: bool) -> Any:
    # Permissive, since older programs leave out the identifier and the byte order.
    with warnings.catch_warnings(action="ignore"):
        return mrcfile.open(path, permissive=True, header_only=header_only)


def probe(path: Path, name: str) -> Header:
    with _opened(path, True) as file:
        header, mode = file.header, int(file.header.mode)
        if mode in _UNSUPPORTED:
            raise InputError(
                f"{path} has {_UNSUPPORTED[mode]} samples (mode {mode}); convert it to mode 2, real floats"
            )
        if mode not in _TYPES:
            raise ValueError(f"its mode is {mode}")
        return Header.of(int(header.nz), int(header.ny), int(header.nx), 1, np.dtype(_TYPES[mode]).itemsize)


def _cell_axes(header: Any) -> list[int]:
    """Return which of the cell's X, Y and Z the columns, rows and sections run along."""
    axes = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
    return axes if sorted(axes) == [0, 1, 2] else [0, 1, 2]


def _steps(header: Any) -> list[float]:
    """Return the Å between columns, rows and sections, or 0."""
    cell, counts = header.cella.item(), [int(header[name]) for name in ("mx", "my", "mz")]
    return [float(f"{cell[axis] / counts[axis]:.7g}") if counts[axis] > 0 else 0.0 for axis in _cell_axes(header)]


def _is_imod_without(header: Any, flag: int) -> bool:
    """Say whether IMOD wrote a file in an old way of its own, by a flag that would mark the standard's."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_AT)
    return bool(stamp == _IMOD_STAMP and not flags & flag)


def _origin_sign(header: Any) -> int:
    return -1 if _is_imod_without(header, _STANDARD_ORIGIN) else 1


def _corner(header: Any) -> list[float]:
    """Return the Å to the first column, row and section. Programs that find an origin ignore the starts."""
    if any(origin := header.origin.item()):
        return [_origin_sign(header) * origin[axis] for axis in _cell_axes(header)]
    return [int(header[f"n{axis}start"]) * step for axis, step in zip("xyz", _steps(header), strict=True)]


def read(path: Path, name: str) -> Picture:
    with _opened(path, False) as file:
        if file.data is None:
            raise ValueError("it ends early")
        header, stored, extended = file.header.copy(), np.array(file.data), np.array(file.extended_header)
    if stored.dtype == np.int8 and _is_imod_without(header, _SIGNED_BYTES):
        stored = stored.view(np.uint8)
    stack = stored.shape[:-2] if stored.size > math.prod(stored.shape[-2:]) else ()
    # Space group 0 is a stack of separate images.
    axes = "" if not stack else "TZ" if len(stack) == 2 else "Z" if header.ispg else "Q"
    x, y, z = (microns(step, "Å") for step in _steps(header))
    return Picture.from_samples(
        stored.reshape(-1, *stored.shape[-2:], 1),
        format=name,
        axes=axes + "YX",
        stack=stack,
        imaging=Imaging(voxel_of(x, y, z if stack else None), placement=on_stage(_corner(header), "ÅÅÅ")),
        linear=True,
        native={"mrc": header, "extended": extended},
        native_name="the MRC header's origin and labels",
    )


def write(source: Conversion, path: Path, name: str) -> list[str]:
    metadata, stack, notices = source.metadata, source.picture.stack, list[str]()
    values, old = source.whole()[..., 0], metadata.native.get("mrc")
    if values.dtype == np.uint8:
        notices.append(Remark("MRC's bytes are signed, so the values are stored in 16 bits"))
    depth = stack.length("Z")
    if stack.axes.endswith("Z") and 1 < depth < len(values):
        values = values.reshape(-1, depth, *values.shape[1:])
    if sum(length > 1 for length in stack.lengths) > values.ndim - 2:
        notices.append(f"MRC has no place for the axes {stack.axes}, so they are merged; --format tif keeps them")
    with warnings.catch_warnings(action="ignore"), mrcfile.new(path, overwrite=True) as file:
        file.set_data(np.ascontiguousarray(values[0] if len(values) == 1 else values))
        header = file.header
        if values.ndim == 3 and len(values) > 1 and depth != len(values):
            file.set_image_stack()
        steps = [0.0] * 3
        if old is not None:
            steps = _carry_over(old, file, source)
            if metadata.native["extended"].size and not old.mode.dtype.isnative:
                notices.append("left out: the extended header, which is in another byte order")
        elif corner := metadata.corner:
            header.origin = tuple(microns_away * _ANGSTROMS for microns_away in corner)
        # A file has ten labels, and the earlier ones stay.
        for line in textwrap.wrap(metadata.provenance, _LABEL_WIDTH)[: len(header.label) - int(header.nlabl)]:
            header.label[header.nlabl] = line
            header.nlabl += 1
        if voxel := metadata.imaging.voxel:
            steps = [side * _ANGSTROMS if side else step for side, step in zip(voxel, steps, strict=True)]
        counts = [int(header[count]) for count in ("mx", "my", "mz")]
        header.cella = tuple(count * steps[_cell_axes(header).index(axis)] for axis, count in enumerate(counts))
    return notices


def _carry_over(old: Any, file: Any, source: Conversion) -> list[float]:
    """Copy the source's place in space, labels and extended header, and return its steps."""
    header, steps, extended = file.header, _steps(old), source.metadata.native["extended"]
    for field in _KEPT:
        header[field] = old[field]
    if not old.mode.dtype.isnative:
        header.exttyp = b""
    else:
        extra = np.frombuffer(old.extra2.tobytes(), np.int32).copy()
        stamp = (_IMOD_AT - _EXTRA_AT) // extra.itemsize
        extra[stamp + 1] |= extra[stamp] == _IMOD_STAMP  # the flag for signed bytes, which ours are
        header.extra2 = extra.tobytes()
        if extended.size:
            file.set_extended_header(extended)
    if 0 < header.ispg < _STACK_OF_VOLUMES and 0 < old.ispg < _STACK_OF_VOLUMES:
        header.ispg, header.mx, header.my, header.mz = old.ispg, old.mx, old.my, old.mz
    origin = list(old.origin.item())
    for start, axis, shift, step in zip(
        ("nxstart", "nystart"), _cell_axes(old), source.metadata.origin, steps, strict=False
    ):
        header[start] += shift
        origin[axis] += _origin_sign(old) * shift * step
    if any(old.origin.item()):  # programs that find an origin ignore the starts
        header.origin = tuple(origin)
    return steps
