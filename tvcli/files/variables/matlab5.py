"""MAT-files of level 5, which MATLAB's -v6 and -v7 write: nested elements, each behind a tag of its type and length."""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from tvcli.core.arrays import Array
from tvcli.files.variables.variable import Variable, dense, joined

_HEADER = 128
_CHUNK = 1 << 16
# An element's type says how numbers are stored, which may be narrower than the class of their array.
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8", 16: "u1"}
_MATRIX = 14
_COMPRESSED = 15
_CLASSES = {5: "f8", 6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_STRUCT = 2
_OBJECT = 3
_SPARSE = 5
_OPAQUE = 17
_LOGICAL = 1 << 9
_COMPLEX = 1 << 11
_MOST_AXES = 64
_LONGEST_NAMES = 1 << 24


class _Element:
    """The content of one of the file's outermost elements, read forwards and inflated as it goes."""

    def __init__(self, file: IO[bytes], start: int, order: str) -> None:
        file.seek(start)
        kind, self._unread = struct.unpack(order + "II", file.read(8))
        self.start, self.end, self.position = start, start + 8 + self._unread, 0
        self.order, self._file = order, file
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        if self._inflater:
            kind, _ = self.tag()
        if kind != _MATRIX:
            raise ValueError(f"an element of type {kind} stands where a variable should")

    def read(self, count: int) -> bytearray:
        content = bytearray()
        while len(content) < count:
            if not (piece := self._next(min(count - len(content), _CHUNK))):
                raise ValueError("a variable ends early")
            content += piece
        self.position += count
        return content

    def skip_to(self, position: int) -> None:
        if position < self.position:
            raise ValueError("a field is longer than its tag says")
        while self.position < position:
            self.read(min(position - self.position, _CHUNK))

    def verify(self) -> None:
        """Go on to the end of a compressed element, where its checksum is tested."""
        while self._inflater and self._next(_CHUNK):
            pass

    def tag(self) -> tuple[int, int]:
        kind, length = struct.unpack(self.order + "II", self.read(8))
        return kind, length

    def numbers(self, most: int, bytes_if: int | None = None) -> Array:
        """Read the next inner element. Up to four bytes may share the eight of their tag.

        One whose length is `bytes_if` is taken as bytes, whatever its tag says.
        """
        self.skip_to(self.position + -self.position % 8)
        (first,) = struct.unpack(self.order + "I", self.read(4))
        length, kind = divmod(first, 1 << 16)
        length = length or struct.unpack(self.order + "I", self.read(4))[0]
        if kind not in _STORED:
            raise ValueError(f"numbers have the unknown type {kind}")
        stored = np.dtype("u1" if length == bytes_if else self.order + _STORED[kind])
        if length > most * stored.itemsize:
            raise ValueError("a variable is longer than its header says")
        return np.frombuffer(self.read(length), stored)

    def _next(self, most: int) -> bytes:
        if not self._inflater:
            return self._stored(most)
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._stored(_CHUNK)
            if (piece := self._inflater.decompress(packed, most)) or not packed:
                return piece
        return b""

    def _stored(self, most: int) -> bytes:
        piece = self._file.read(min(most, self._unread))
        self._unread -= len(piece)
        return piece


@dataclass(frozen=True)
class _Matrix:
    """What stands before an array's values."""

    flags: int
    capacity: int
    shape: tuple[int, ...]
    name: str

    @property
    def kind(self) -> int:
        return self.flags & 0xFF

    @classmethod
    def next_in(cls, element: _Element) -> "_Matrix":
        flags, capacity = map(int, element.numbers(2))
        if not 0 < flags & 0xFF <= _OPAQUE + 1:
            raise ValueError(f"a variable has the unknown class {flags & 0xFF}")
        if flags & 0xFF == _OPAQUE:  # such as a string or a table, which has no shape here
            return cls(flags, capacity, (), "")
        shape = tuple(map(int, element.numbers(_MOST_AXES)))
        return cls(flags, capacity, shape, _text(element.numbers(_LONGEST_NAMES).tobytes()))


def variables(path: Path) -> Iterator[Variable]:
    """Yield the arrays of numbers, and those in the fields of a single struct as `struct.field`."""
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER)[_HEADER - 2 :])
        if order is None:
            raise ValueError("its header names no byte order")
        start, end = _HEADER, path.stat().st_size
        while start < end:
            element = _Element(file, start, order)
            if element.end > end:
                raise ValueError("it ends within a variable")
            matrix = _Matrix.next_in(element)
            if matrix.kind == _OBJECT:
                element.numbers(_LONGEST_NAMES)  # the name of its class
            is_struct = matrix.kind in (_STRUCT, _OBJECT) and math.prod(matrix.shape) == 1
            for name, inner in _fields(element, matrix.name) if is_struct else [(matrix.name, matrix)]:
                if name and inner.kind in _CLASSES:  # MATLAB's own workspace has no name
                    dtype = np.dtype(bool if inner.flags & _LOGICAL else _CLASSES[inner.kind])
                    dtype = np.result_type(dtype, np.complex64) if inner.flags & _COMPLEX else dtype
                    read = partial(_values, path, start, order, element.position, inner)
                    yield Variable(path, "MATLAB", name, inner.shape, dtype, read)
            start = element.end


def _fields(element: _Element, owner: str) -> Iterator[tuple[str, _Matrix]]:
    """Yield each field while the element stands before its values."""
    width = int(element.numbers(1)[0])
    names = element.numbers(_LONGEST_NAMES).tobytes()
    following = element.position
    for first in range(0, len(names), max(width, 1)):
        element.skip_to(following + -following % 8)
        kind, length = element.tag()
        if kind != _MATRIX:
            raise ValueError(f"an element of type {kind} stands where a field should")
        following = element.position + length
        if length:
            yield f"{owner}.{_text(names[first : first + width])}", _Matrix.next_in(element)


def _values(path: Path, start: int, order: str, position: int, matrix: _Matrix) -> Array:
    with path.open("rb") as file:
        element = _Element(file, start, order)
        element.skip_to(position)
        if matrix.kind == _SPARSE:
            values = _sparse(element, matrix)
        else:
            values = _real_or_complex(element, matrix, math.prod(matrix.shape)).reshape(matrix.shape, order="F")
        element.verify()
        return values


def _real_or_complex(element: _Element, matrix: _Matrix, most: int) -> Array:
    real = element.numbers(most)
    return joined(real, element.numbers(most)) if matrix.flags & _COMPLEX else real


def _sparse(element: _Element, matrix: _Matrix) -> Array:
    """Read the row of each value, where each column starts among them, and the values."""
    most = max(min(matrix.capacity, math.prod(matrix.shape)), _CHUNK)
    rows, starts = element.numbers(most), element.numbers(matrix.shape[1] + 1).astype(np.int64)
    if len(starts) != matrix.shape[1] + 1 or starts[0] or starts[-1] > len(rows) or (np.diff(starts) < 0).any():
        raise ValueError("the columns of a sparse matrix do not add up")
    count = int(starts[-1])
    # MATLAB writes true as a byte, and tags it as a double.
    values = element.numbers(most, count) if matrix.flags & _LOGICAL else _real_or_complex(element, matrix, most)
    if len(values) < count:
        raise ValueError("a sparse matrix lacks values")
    return dense(matrix.shape, rows[:count], np.repeat(np.arange(len(starts) - 1), np.diff(starts)), values[:count])


def _text(content: bytes) -> str:
    return content.partition(b"\0")[0].decode("latin-1")
