"""Named arrays in NumPy's, MATLAB's, Octave's and HDF5 files. They are listed first, and loaded one by one."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from tvcli.errors import InputError
from tvcli.files.reading import decoding, read_bytes
from tvcli.files.variables import hdf5, matlab, numpy_files, octave
from tvcli.files.variables.variable import Variable

__all__ = ["Variable", "has_variables", "list_variables", "named"]

Lister = Callable[[Path], Iterable[Variable]]

_START = 512
_LISTERS: dict[bytes, tuple[str, Lister]] = {
    rb"\x93NUMPY": ("NumPy", numpy_files.in_npy),
    rb"PK\x03\x04": ("NumPy", numpy_files.in_npz),
    hdf5.SIGNATURE: ("HDF5", hdf5.variables),
    hdf5.MATLAB_SIGNATURE: ("MATLAB 7.3", hdf5.variables),
    rb"(\xef\xbb\xbf)?([#%][^\n]*\n|\r?\n)*[#%] name: [^\n]*\n[#%] type: " + octave.TYPE: ("Octave", octave.variables),
}
_MATLAB = rb"MATLAB.{0,120}MAT-file"
_UNSUPPORTED = {rb"Octave-1-[LB]": "in Octave's binary format"}


def has_variables(path: Path) -> bool:
    """Say whether a file is of one of these kinds, by its content. The oldest .mat files are known only by name."""
    start = read_bytes(path, _START)
    is_oldest = path.suffix.lower() == ".mat" and b"\0" in start[:4]
    return is_oldest or any(re.match(signature, start, re.DOTALL) for signature in (*_LISTERS, _MATLAB, *_UNSUPPORTED))


def list_variables(path: Path, wanted: tuple[str, ...] = ()) -> dict[str, Variable]:
    """Return the file's arrays of numbers by name, unloaded. That of a .npy file is called `array`.

    Pickled objects are passed over, unless they have one of the `wanted` names or there is nothing else.
    """
    if not has_variables(path):
        raise InputError(f"{path} is not a NumPy, MATLAB, Octave or HDF5 file; give a .npz, .npy, .mat or .h5 file")
    start = read_bytes(path, _START)
    for signature, kind in (*_UNSUPPORTED.items(), (rb"\x1f\x8b", "compressed with gzip")):
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{path} is {kind}, which is not supported; save it with -v7, or as .npz")
    matching = (entry for signature, entry in _LISTERS.items() if re.match(signature, start, re.DOTALL))
    kind, lister = next(matching, ("MATLAB", partial(matlab.variables, wanted=wanted)))
    with decoding(path, kind):
        found = {variable.name: variable for variable in lister(path)}
    numbers = {name: variable for name, variable in found.items() if variable.dtype.kind in "biufc"}
    pickled = [name for name, variable in found.items() if variable.dtype.hasobject]
    if named(pickled, wanted) or (pickled and not numbers):
        raise InputError(f"{path} holds pickled objects, which are never loaded; save plain arrays")
    return numbers


def named(variables: Iterable[str], names: tuple[str, ...]) -> list[str]:
    """Return the variables that have one of these names, whatever their case, underscores or struct."""
    return [name for name in variables if name.rpartition(".")[2].lower().replace("_", "") in names]
