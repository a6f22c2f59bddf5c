"""A dark frame or a flat field from whatever the user gave: a file, an array, or for the dark a number."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tvcli.core.calibration import Frame
from tvcli.errors import InputError, SettingError
from tvcli.options import ANY_NUMBER, MAX_PIXELS


def read_dark(value: Any, folder: Path) -> Frame | float:
    """Resolve the value of `--dark`. File names are relative to `folder`."""
    is_file = isinstance(value, str) and os.path.isfile(folder / value)
    number = None if is_file else ANY_NUMBER.read(value)
    return read_frame("--dark", value, folder) if number is None else number


def read_frame(flag: str, value: Any, folder: Path) -> Frame:
    """Resolve the value of an option that takes a frame."""
    from tvcli.files.images import read_picture

    if isinstance(value, str | os.PathLike):
        try:
            picture = read_picture(folder / value, MAX_PIXELS)
        except InputError as error:
            raise SettingError(f"{flag}: {error}") from None
        return Frame(flag, str(folder / value), picture.pixels, row_order=picture.metadata.row_order)
    with suppress(ValueError):
        array = np.asarray(value)
        if array.dtype.kind in "iuf" and array.size and array.ndim in (2, 3, 4):
            is_colour = array.ndim == 4 or (array.ndim == 3 and array.shape[-1] in (1, 3))
            planes = array if is_colour else array[..., None]
            return Frame(flag, "array", planes.reshape(-1, *planes.shape[-3:]))
    raise SettingError(f"{flag} takes a frame; give a file, or an array of (rows, columns)")
