"""A blur from whatever the user gave: a spec, a file, an array or a cross-channel table."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.kernels import Kernel, centred_in, normalised
from tvcli.core.model import Sought
from tvcli.core.specs import Blur, Recipe, looks_like_spec, parse_blur, parse_recipe
from tvcli.errors import InputError, SettingError

_MOST_COLOURS = 4
_TABLE_EXAMPLE = 'kernels = [["G(7,5)", "A(3)"], ["A(3)", "G(9,5)"]] and weights = [[0.8, 0.2], [0.1, 0.9]]'


def read_blur(value: Any, folder: Path = Path()) -> Blur | Recipe | Sought:
    """Resolve the value of `--blur`. File names are relative to `folder`."""
    if isinstance(value, str) and value.strip().lower() in list(Sought):
        return Sought(value.strip().lower())
    if isinstance(value, str) and looks_like_spec(value) and not os.path.isfile(folder / value):
        return parse_recipe(value) or parse_blur(value)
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
        from tvcli.files.kernels import read_kernels

        kernels, notices = read_kernels(folder / value)
        return _measured(kernels, str(folder / value), notices)
    try:
        array = np.atleast_2d(value)
    except ValueError:
        raise InputError("the kernel's rows differ in length; give a rectangular array") from None
    is_stack = array.shape[-1] == 1 and len(array) > _MOST_COLOURS  # as `read_image` gives it
    if Kernel.of(array).mixes_channels and array.dtype.kind in "iuf" and not is_stack:
        return _across_channels(array)
    if array.ndim > 2:
        from tvcli.files.kernels import tables_of

    kernels = [Kernel(normalised(table)) for table in (tables_of(array) if array.ndim > 2 else [array])]
    return _measured(kernels, "x".join(map(str, kernels[0].shape)) + " array", ())


def _measured(kernels: Sequence[Kernel], name: str, notices: Sequence[str]) -> Blur:
    return Blur(kernels[0], name, tuple(notices), channels=tuple(kernels) if len(kernels) > 1 else (), measured=True)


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
    if any(entry.ndim != 2 for entry in entries):
        raise InputError("a cross-channel table takes 2-D kernels; give a volume one PSF for each channel instead")
    rows, columns = (max(entry.shape[axis] for entry in entries) for axis in (0, 1))
    stacked = np.stack([centred_in(entry, rows, columns) for entry in entries])
    return _across_channels(stacked.reshape(*weights.shape, rows, columns) * weights[..., None, None])


def _across_channels(kernel: Array) -> Blur:
    if not np.isfinite(kernel).all() or (kernel.sum(axis=(1, 2, 3)) <= 0).any():
        raise InputError("each row of a cross-channel blur needs finite weights with a positive sum; check the weights")
    return Blur(Kernel(kernel.astype(np.float64), mixes_channels=True), "cross-channel")
