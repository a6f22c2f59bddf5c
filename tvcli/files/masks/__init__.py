"""Masks in files and arrays, in which white marks what is missing."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tvcli.core.arrays import Array
from tvcli.core.declared import RowOrder
from tvcli.errors import InputError
from tvcli.files.images import read_picture
from tvcli.files.images.formats import is_image
from tvcli.files.masks.marks import Marks
from tvcli.files.variables import has_variables, list_variables, named

MASK_NAMES = ("mask", "missing", "holes")


def read_mask(path: Path, max_pixels: float, row_order: RowOrder | None = None) -> Marks:
    """Read a picture or a variable. The brightest channel counts, so red strokes work; transparency is not white."""
    name = f"the mask {path}"
    if has_variables(path) and not is_image(path):
        return marks_of(mask_variable(path, MASK_NAMES, max_pixels), name)
    picture = read_picture(path, max_pixels).in_order(row_order)
    if len(picture.pixels) > 1:
        raise InputError(f"{path} is a stack of {len(picture.pixels)} planes; give a mask of one plane")
    marks = replace(marks_of(picture.pixels[0], name), is_lossy=picture.metadata.lossy)
    if picture.alpha is not None and not (alpha := picture.alpha[0]).min() == alpha.max() > 0:
        marks = replace(marks, levels=marks.levels * (alpha / np.float32(alpha.max() or 1)))
        if not marks.levels.any():
            raise InputError(f"{path} is only black and transparent; paint the missing pixels white")
    # An even dark grey, or JPEG's ripples on black, must not pass for white.
    low, high = marks.levels.min(), marks.levels.max()
    if high < picture.white / 2 and (marks.is_lossy or low == high != 1):
        return replace(marks, levels=np.zeros(marks.levels.shape, bool))
    return marks


def marks_of(mask: ArrayLike, name: str = "the mask") -> Marks:
    """Take an array of (rows, columns) or (rows, columns, channels)."""
    levels = np.asarray(mask)
    if levels.dtype.kind not in "biuf" or levels.ndim not in (2, 3) or not levels.size:
        raise InputError(f"{name} is {levels.dtype} of shape {levels.shape}; give real numbers of the image's size")
    if not np.isfinite(levels).all():
        raise InputError(f"{name} holds NaN or infinite values; give a mask that is white where pixels are missing")
    return Marks(levels.max(-1) if levels.ndim == 3 else levels, name)


def mask_variable(path: Path, names: tuple[str, ...], max_pixels: float) -> Array:
    """Load the array that has one of these names, or else the only one."""
    variables = {name: variable for name, variable in list_variables(path, names[:1]).items() if variable.size > 1}
    found = named(variables, names[:1]) or named(variables, names) or list(variables)
    if len(found) != 1:
        raise InputError(f"{path} holds {len(found)} arrays; save the mask alone, or name it 'mask'")
    return variables[found[0]].load(max_pixels)
