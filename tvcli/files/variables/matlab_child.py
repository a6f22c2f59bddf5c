"""The script that calls SciPy for `matlab.py`. It answers pickled requests until its input ends."""

import io
import pickle
import struct
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io.matlab import loadmat, matfile_version, whosmat
from scipy.sparse import issparse

# An array's name, shape and type, and the arguments with which `values` finds it.
Entry = tuple[str, tuple[int, ...], np.dtype[Any], tuple[list[str], str | None]]

_FILE_HEADER = 128
_COMPRESSED = 15
_OPAQUE = 17
_COMPLEX = 1 << 11
# In bytes: enough of a variable for its shape, its name and the names of its fields.
_HEAD = 1 << 16
_SMALL_STRUCT = 1 << 24
_TYPES = {"logical": "?", "sparse": "f8", "double": "f8", "single": "f4"}
_TYPES |= {f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def arrays(path: Path, wanted: tuple[str, ...]) -> list[Entry]:
    """List a file. SciPy can only load a struct whole, so a large one stays shut if what is `wanted` lies beside it."""
    if matfile_version(path)[0] == 0:  # version 4, whose types show only on loading
        names = [name for name, _, _ in whosmat(path)]
        loaded = ((name, _loaded(path, [name] * names.count(name))) for name in names)
        return [(name, each.shape, _native(each), ([name] * names.count(name), None)) for name, each in loaded]
    found, structs, names = list[Entry](), [], []
    for name, shape, kind, is_complex, size, head in _headers(path):
        names.append(name)
        copies = [name] * names.count(name)  # so that the last one counts, as in MATLAB
        if kind in _TYPES and name != "__function_workspace__":
            found.append((name, shape, np.result_type(_TYPES[kind], "c8" if is_complex else "?"), (copies, None)))
        elif kind in ("struct", "object") and set(shape) == {1}:
            structs.append((copies, size < _SMALL_STRUCT or any(each.encode() in head.lower() for each in wanted)))
    # A mask only goes with whatever else is wanted.
    has_wanted = bool({name.lower().replace("_", "") for name, *_ in found} & (set(wanted) - {"mask"} or set(wanted)))
    for copies, is_worth_opening in structs:
        if not has_wanted:
            found += _fields(path, copies)
        elif is_worth_opening:
            with suppress(Exception):
                found += _fields(path, copies)
    return found


def _headers(path: Path) -> Iterator[tuple[str, tuple[int, ...], str, bool, int, bytes]]:
    """Show `whosmat` one variable at a time: it fails at a string or a table, and does not say what is complex."""
    with path.open("rb") as file:
        header = file.read(_FILE_HEADER)
        order = "<" if header.endswith(b"IM") else ">"
        while tag := file.read(8):
            kind, length = struct.unpack(order + "II", tag)
            if (following := file.tell() + length) > path.stat().st_size:
                raise ValueError("it ends within a variable")
            start = file.read(min(length, _HEAD))
            head = zlib.decompressobj().decompress(start, _HEAD) if kind == _COMPRESSED else tag + start
            size, flags = struct.unpack_from(order + "4xI8xI", head)
            if flags & 0xFF != _OPAQUE:
                name, shape, matlab_class = whosmat(io.BytesIO(header + head[: 8 + size]))[0]
                yield name, shape, matlab_class, bool(flags & _COMPLEX), size, head
            file.seek(following)


def _fields(path: Path, copies: list[str]) -> list[Entry]:
    """Whole numbers may be stored in a narrower type. `mat_dtype` gives MATLAB's back, but drops imaginary parts."""

    def described(mat_dtype: bool) -> dict[str, tuple[tuple[int, ...], np.dtype[Any]]]:
        record = _loaded(path, copies, mat_dtype)
        fields = {name: record[name].item() for name in record.dtype.names or ()}
        return {name: (each.shape, _native(each)) for name, each in fields.items() if each.dtype.kind in "biufc"}

    complex_ones = [name for name, (_, dtype) in described(False).items() if dtype.kind == "c"]
    return [
        (f"{copies[0]}.{name}", shape, np.result_type(dtype, "c8" if name in complex_ones else "?"), (copies, name))
        for name, (shape, dtype) in described(True).items()
    ]


def _native(array: Any) -> np.dtype[Any]:
    return np.result_type(array.dtype, "f8" if issparse(array) and array.dtype != bool else "?")


def _loaded(path: Path, copies: list[str], mat_dtype: bool = False) -> Any:
    return loadmat(path, appendmat=False, variable_names=copies, mat_dtype=mat_dtype)[copies[0]]


def values(path: Path, copies: list[str], field: str | None) -> Any:
    """Return a variable or one of its fields, as a dense array."""
    array = _loaded(path, copies) if field is None else _loaded(path, copies)[field].item()
    if not issparse(array):
        return np.asarray(array)
    (columns := array.tocsc()).check_format()  # or a damaged index would write outside the matrix
    return columns.toarray()


def _answer(function: str, *arguments: Any) -> Any:
    try:
        return globals()[function](*arguments)
    except Exception as error:
        return error if isinstance(error, MemoryError | TypeError | LookupError) else ValueError(str(error))


if __name__ == "__main__":
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        pickle.dump(_answer(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
        sys.stdout.buffer.flush()
