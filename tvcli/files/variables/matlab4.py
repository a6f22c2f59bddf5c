"""MAT-files of level 4: matrices one after another, each behind five integers and its name."""

import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tvcli.core.arrays import Array
from tvcli.files.variables.variable import Variable, dense, joined

_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_FULL, _TEXT, _SPARSE = range(3)


def variables(path: Path) -> Iterator[Variable]:
    with path.open("rb") as file:
        end = path.stat().st_size
        while head := file.read(20):
            # The decimal digits of the first integer are the byte order, a zero, the type and the kind of matrix.
            order = "<" if int.from_bytes(head[:4], "little") < 1000 else ">"
            code, rows, columns, is_complex, name_length = struct.unpack(order + "5I", head)
            precision, kind = divmod(code - 1000 * (order == ">"), 10)
            if not 0 <= precision < len(_TYPES) or kind > _SPARSE or is_complex > 1:
                raise ValueError("a matrix has an unknown type")
            stored, start = np.dtype(order + _TYPES[precision]), file.tell() + name_length
            parts = 1 + (is_complex and kind != _SPARSE)
            following = start + parts * rows * columns * stored.itemsize
            if following > end:
                raise ValueError("it ends within a matrix")
            name = file.read(name_length).rstrip(b"\0").decode("latin-1")
            read = partial(_table, path, start, stored, (parts, columns, rows))
            if kind == _FULL:
                dtype = np.result_type(stored, np.complex64) if is_complex else stored.newbyteorder("=")
                yield Variable(path, "MATLAB", name, (rows, columns), dtype, read)
            elif kind == _SPARSE:  # a table of row, column and value, whose last line holds the shape
                places = (start + (rows * column - 1) * stored.itemsize for column in (1, 2))
                shape = tuple(int(np.fromfile(path, stored, 1, offset=place)[0]) for place in places)
                dtype = np.dtype(complex if columns == 4 else float)
                yield Variable(path, "MATLAB", name, shape, dtype, partial(_sparse, shape, read))
            file.seek(following)


def _table(path: Path, start: int, stored: np.dtype[Any], shape: tuple[int, int, int]) -> Array:
    parts = np.fromfile(path, stored, shape[0] * shape[1] * shape[2], offset=start).reshape(shape)
    return np.asarray(joined(*parts) if len(parts) == 2 else parts[0]).T


def _sparse(shape: tuple[int, ...], read: "partial[Array]") -> Array:
    rows, columns, *parts = read()[:-1].T
    return dense(shape, rows - 1, columns - 1, joined(*parts) if len(parts) == 2 else parts[0])
