"""Named arrays in NumPy's and MATLAB's files. Nothing is unpickled."""

import warnings
from pathlib import Path

import numpy as np

from tvcli.core.arrays import Array
from tvcli.errors import InputError
from tvcli.files.reading import decoding, read_bytes

_NUMPY, _ZIP, _MATLAB, _HDF5 = b"\x93NUMPY", b"PK\x03\x04", b"MATLAB", (b"MATLAB 7.3", b"\x89HDF")


def has_variables(path: Path) -> bool:
    """Say whether a file is .npy, .npz or .mat, by its content. The oldest .mat files are known only by name."""
    start = read_bytes(path, 128)
    is_matlab = start.startswith(_MATLAB) and b"MAT-file" in start
    is_oldest = path.suffix.lower() == ".mat" and b"\0" in start[:4]
    return start.startswith((_NUMPY, _ZIP, *_HDF5)) or is_matlab or is_oldest


def read_variables(path: Path) -> dict[str, Array]:
    """Return the file's arrays of numbers by name. That of a .npy file is called `array`."""
    if not has_variables(path):
        raise InputError(f"{path} is not a NumPy or MATLAB file; give a .npz, .npy or .mat file")
    start = read_bytes(path, 16)
    if start.startswith(_HDF5):
        raise InputError(f"{path} is an HDF5 or MATLAB 7.3 file, which is not supported; save it with -v7, or as .npz")
    found = _numpy_variables(path) if start.startswith((_NUMPY, _ZIP)) else _matlab_variables(path)
    return {name: array for name, array in found.items() if array.dtype.kind in "biufc"}


def _numpy_variables(path: Path) -> dict[str, Array]:
    with decoding(path, "NumPy"), path.open("rb") as file:
        try:
            loaded = np.load(file, allow_pickle=False)
            if isinstance(loaded, np.ndarray):
                return {"array": loaded}
            with loaded:
                return {name: np.asarray(loaded[name]) for name in loaded.files}
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
            raise InputError(f"{path} holds pickled objects, which are never loaded; save plain arrays") from None


def _matlab_variables(path: Path) -> dict[str, Array]:
    from scipy.io import loadmat

    with decoding(path, "MATLAB"), path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        found: dict[str, Array] = {}
        for name, value in loadmat(file).items():
            if name.startswith("__"):
                continue
            array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
            if array.dtype.names and array.size == 1:  # a struct
                found |= {f"{name}.{field}": np.asarray(array[field].item()) for field in array.dtype.names}
            else:
                found[name] = array
        return found


def named(variables: dict[str, Array], names: tuple[str, ...]) -> list[str]:
    """Return the variables that have one of these names, whatever their case, underscores or struct."""
    return [name for name in variables if name.rpartition(".")[2].lower().replace("_", "") in names]
