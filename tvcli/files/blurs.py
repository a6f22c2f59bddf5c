"""A blur from whatever the user gave: a spec, a file, an array or a cross-channel table."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.kernels import Kernel, centred_in, normalised
from tvcli.core.specs import Blur, looks_like_spec, parse_blur
from tvcli.errors import InputError, SettingError

_TABLE_EXAMPLE = 'kernels = [["G(7,5)", "A(3)"], ["A(3)", "G(9,5)"]] and weights = [[0.8, 0.2], [0.1, 0.9]]'


def read_blur(value: Any, folder: Path = Path()) -> Blur | Literal["auto"]:
    """Resolve the value of `--blur`. File names are relative to `folder`."""
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    try:
        return _given(value, folder)
    except InputError as error:
        raise SettingError(f"--blur: {error}") from None


def _given(value: Any, folder: Path) -> Blur:
    if isinstance(value, Blur):
        return value
    if isinstance(value, Mapping):
        return _table(value, folder)
    if isinstance(value, str) and looks_like_spec(value) and not os.path.isfile(folder / value):
        return parse_blur(value)
    if isinstance(value, str | os.PathLike):
        from tvcli.files.kernels import read_kernel

        kernel, notices = read_kernel(folder / value)
        return Blur(Kernel(kernel), str(folder / value), tuple(notices))
    try:
        array = np.atleast_2d(value)
    except ValueError:
        raise InputError("the kernel's rows differ in length; give a rectangular array") from None
    if Kernel.of(array).mixes_channels and array.dtype.kind in "iuf":
        return _across_channels(array)
    return Blur(Kernel(normalised(array)), "{}x{} array".format(*array.shape[:2]))


def _table(table: Mapping[str, Any], folder: Path) -> Blur:
    """Entry (i, j) blurs channel j into channel i."""
    try:
        specs, weights = table["kernels"], np.array(table["weights"], float)
        square = weights.shape == (len(specs),) * 2 and all(len(row) == len(specs) for row in specs)
    except (KeyError, TypeError, ValueError):
        square = False
    if not square or len(table) != 2:
        raise InputError(f"a cross-channel table has two square matrices of one size, such as {_TABLE_EXAMPLE}")
    entries = [_given(spec, folder).kernel.taps for row in specs for spec in row]
    rows, columns = (max(entry.shape[axis] for entry in entries) for axis in (0, 1))
    stacked = np.stack([centred_in(entry, rows, columns) for entry in entries])
    return _across_channels(stacked.reshape(*weights.shape, rows, columns) * weights[..., None, None])


def _across_channels(kernel: Array) -> Blur:
    if not np.isfinite(kernel).all() or (kernel.sum(axis=(1, 2, 3)) <= 0).any():
        raise InputError("each row of a cross-channel blur needs finite weights with a positive sum; check the weights")
    return Blur(Kernel(kernel.astype(np.float64), mixes_channels=True), "cross-channel")
