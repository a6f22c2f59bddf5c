"""NumPy's .npy and .npz files. Nothing is unpickled."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from tvcli.core.arrays import Array
from tvcli.files.variables.variable import Variable


def in_npy(path: Path) -> Iterator[Variable]:
    with path.open("rb") as file:
        yield Variable(path, "NumPy", "array", *_header(file), partial(np.load, path, allow_pickle=False))


def in_npz(path: Path) -> Iterator[Variable]:
    import zipfile

    def read(member: str) -> Array:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            array: Array = np.lib.format.read_array(file, allow_pickle=False)
            if file.read(1):  # the checksum is only tested at the end
                raise ValueError(f"{member} is longer than its header says")
            return array

    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                if member.endswith(".npy") or file.read(6) == np.lib.format.MAGIC_PREFIX:
                    file.seek(0)
                    yield Variable(path, "NumPy", member.removesuffix(".npy"), *_header(file), partial(read, member))


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    is_old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0)(file)
    return shape, dtype.newbyteorder("=")
