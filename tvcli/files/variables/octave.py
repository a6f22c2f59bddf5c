"""The text that Octave's `save` writes by default, whatever the file's name: `# key: value` lines, then numbers."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from tvcli.core.arrays import Array
from tvcli.files.variables.variable import Variable, dense, joined

# Tells Octave's files from a table whose comments happen to have a name and a type.
TYPE = rb"[\w ]*(matrix|scalar|string|struct|cell|range|bool|handle|class|object|function)"

_KEY = re.compile(rb"(?:\xef\xbb\xbf)?[#%] (\w+): ?(.*?)\s*$")
_NUMBERS = re.compile(
    r"(global )?(?P<sparse>sparse )?((?P<integer>u?int(8|16|32|64)) |(?P<single>float ))?(?P<complex>complex )?"
    r"(?P<diagonal>diagonal )?(matrix|scalar|(?P<bool>bool)( matrix)?)"
)
_PUNCTUATION = bytes.maketrans(b"(,)", b"   ")


@dataclass
class _Entry:
    """A variable's keys, and where in the file its numbers are."""

    name: str
    keys: dict[str, str] = field(default_factory=dict)
    start: int = 0
    end: int = 0

    @property
    def type(self) -> str:
        return self.keys["type"].removeprefix("global ")

    @property
    def shape(self) -> tuple[int, ...]:
        if "lengths" in self.keys:
            return tuple(map(int, self.keys["lengths"].split()))
        return int(self.keys.get("rows", 1)), int(self.keys.get("columns", 1))

    @property
    def members(self) -> int:
        """How many of the entries after it are directly inside it."""
        if self.type == "cell":
            return math.prod(self.shape)
        return 0 if "string" in self.type else int(self.keys.get("length", 0))


def variables(path: Path) -> Iterator[Variable]:
    """Yield the arrays of numbers, and those in the fields of a single struct as `struct.field`."""
    with path.open("rb") as file:
        entries = iter(_entries(file))
    for entry in entries:
        yield from _variable(path, entry.name, entry)
        for member in _members(entry, entries):
            if entry.type == "scalar struct":
                yield from _variable(path, f"{entry.name}.{member.name}", member)


def _members(owner: _Entry, entries: Iterator[_Entry]) -> Iterator[_Entry]:
    for _ in range(owner.members):
        if (member := next(entries, None)) is None:
            raise ValueError(f"it ends within {owner.name}")
        yield member
        list(_members(member, entries))


def _entries(file: IO[bytes]) -> list[_Entry]:
    entries, position = [_Entry("")], 0
    for line in file:
        entry, position = entries[-1], position + len(line)
        if not (match := _KEY.match(line)):
            entry.end = position
            continue
        key, value = match[1].decode(), match[2].decode("latin-1")
        if key == "name":
            entries.append(_Entry(value))
            continue
        entry.keys[key] = value
        if key == "ndims":
            entry.keys["lengths"] = file.readline().decode("latin-1")
        elif key == "length" and "string" in entry.type:  # whose text may look like keys
            file.seek(max(int(value), 0), 1)
        entry.start = entry.end = position = file.tell()
    return entries[1:]


def _variable(path: Path, name: str, entry: _Entry) -> Iterator[Variable]:
    if kind := _NUMBERS.fullmatch(entry.type):
        dtype = np.dtype("?" if kind["bool"] else kind["integer"] or ("f4" if kind["single"] else "f8"))
        dtype = np.result_type(dtype, np.complex64) if kind["complex"] else dtype
        yield Variable(path, "Octave", name, entry.shape, dtype, partial(_values, path, entry, kind))


def _values(path: Path, entry: _Entry, kind: re.Match[str]) -> Array:
    shape = entry.shape
    count = int(entry.keys["nnz"]) if kind["sparse"] else min(shape) if kind["diagonal"] else math.prod(shape)
    width = 2 * bool(kind["sparse"]) + 1 + bool(kind["complex"])
    table = np.fromiter(_numbers(path, entry), float)
    if len(table) != count * width:
        raise ValueError(f"{entry.name} has {len(table):,} numbers in place of {count * width:,}")
    table = table.reshape(count, width)
    values = joined(table[:, -2], table[:, -1]) if kind["complex"] else table[:, -1]
    if kind["sparse"]:
        return dense(shape, table[:, 0] - 1, table[:, 1] - 1, values)
    if kind["diagonal"]:
        return dense(shape, np.arange(count), np.arange(count), values)
    return values.reshape(shape, order="F" if "lengths" in entry.keys else "C")


def _numbers(path: Path, entry: _Entry) -> Iterator[float]:
    with path.open("rb") as file:
        position = file.seek(entry.start)
        while position < entry.end and (line := file.readline()):
            position += len(line)
            if not line.startswith((b"#", b"%")):
                yield from (math.nan if word == b"NA" else float(word) for word in line.translate(_PUNCTUATION).split())
