"""Arrays in HDF5 files, which MATLAB's are from version 7.3 on."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tvcli.core.arrays import Array
from tvcli.errors import missing_extra
from tvcli.files.reading import read_bytes
from tvcli.files.variables.variable import Variable, joined

MATLAB_SIGNATURE = rb"MATLAB (7\.3|.{117}(\0\x02IM|\x02\0MI))"
SIGNATURE = rb"\x89HDF"


def is_hdf5(path: Path) -> bool:
    """Say whether a file is HDF5, and not MATLAB's."""
    return read_bytes(path, 4) == b"\x89HDF"


def opened(path: Path) -> Any:
    """Return the file, open for reading."""
    try:
        import h5py
    except ModuleNotFoundError:
        raise missing_extra("the format HDF5", "hdf5") from None
    return h5py.File(path, "r", locking=False)


def datasets(file: Any) -> dict[str, Any]:
    """Return the datasets by their paths, without any whose values lie in other files."""
    found: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        if getattr(item, "shape", None) is not None and is_inside(item, file):
            found[name] = item

    file.visititems(visit)
    return found


def is_inside(dataset: Any, file: Any) -> bool:
    """Say whether a dataset's values lie in this file. A file must not be able to have others read."""
    return bool(dataset.file == file and not (dataset.external or dataset.is_virtual))


def variables(path: Path) -> Iterator[Variable]:
    """MATLAB's arrays get their own order of axes back."""
    is_matlab = bool(re.match(MATLAB_SIGNATURE, read_bytes(path, 128), re.DOTALL))
    with opened(path) as file:
        for name, dataset in datasets(file).items():
            dtype, parts = dataset.dtype, dataset.dtype.names
            if parts == ("real", "imag"):
                dtype = np.result_type(dtype["real"], np.complex64)
            if dtype.kind in "biufc" and not name.startswith("#") and dataset.attrs.get("MATLAB_class") != b"char":
                shape = dataset.shape[::-1] if is_matlab else dataset.shape
                read = partial(_read, path, name, is_matlab)
                yield Variable(path, "HDF5", name.replace("/", "."), shape, dtype.newbyteorder("="), read)


def _read(path: Path, name: str, is_matlab: bool) -> Array:
    with opened(path) as file:
        values = np.asarray(file[name][()])
    if values.dtype.names:
        values = joined(values["real"], values["imag"])
    return values.T if is_matlab else values
