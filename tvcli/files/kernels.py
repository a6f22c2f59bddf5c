"""Blur kernels in files: pictures, text tables, .npy and .mat."""

from pathlib import Path

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.kernels import normalised
from tvcli.errors import InputError
from tvcli.files.atomic import written
from tvcli.files.images import Picture, is_image_name, probe, read_picture, write_picture
from tvcli.files.images.formats import is_image
from tvcli.files.reading import read_text
from tvcli.files.tables import parse_table
from tvcli.files.variables import has_variables, list_variables, named

KERNEL_SUFFIXES = (".png", ".tif", ".tiff", ".txt", ".csv", ".npy")

_NAMES = ("kernel", "psf", "k", "h", "f", "ker", "blur")
_MAX_PIXELS = 4096**2


def read_kernel(path: Path) -> tuple[Array, list[str]]:
    """Return a float64 kernel that sums to 1 and is centred on index `size // 2`, and notices that name the file.

    A wide empty margin is trimmed equally from opposite sides, so the centre stays where it was.
    """
    if has_variables(path):
        values, notices = _from_variables(path)
    elif is_image(path) or is_image_name(path):
        values, notices = _from_picture(path)
    else:
        values, notices = parse_table(read_text(path), str(path))
    kernel = normalised(values, str(path))
    notices += _doubts(kernel)
    return _trimmed(kernel), [f"{path}: {notice}" for notice in notices]


def write_kernel(kernel: Array, path: Path, overwrite: bool = False) -> None:
    """Save a 2-D kernel. PNG is 16-bit with the peak at white; the other formats hold the weights themselves."""
    suffix = path.suffix.lower()
    if suffix not in KERNEL_SUFFIXES:
        raise InputError(f"cannot write a kernel to {path}; end the name with one of {', '.join(KERNEL_SUFFIXES)}")
    if kernel.ndim != 2:
        raise InputError(f"cannot write {path}: a kernel file holds one 2-D table; keep this blur in a preset")
    if suffix in (".txt", ".csv"):
        separator = "," if suffix == ".csv" else " "
        with written(path, overwrite) as temporary:
            temporary.write_text("".join(separator.join(map(repr, row)) + "\n" for row in kernel.tolist()))
        return
    if suffix == ".png":
        kernel = np.rint(kernel * (65535 / kernel.max()))
        if kernel.min() < 0:
            raise InputError(f"cannot write {path}: PNG cannot hold this kernel's negative weights; use .txt or .tif")
    dtype = {".png": np.uint16, ".npy": np.float64}.get(suffix, np.float32)
    write_picture(Picture.from_array(kernel.astype(dtype)), path, overwrite=overwrite)


def _from_variables(path: Path) -> tuple[Array, list[str]]:
    variables = list_variables(path, _NAMES[:2])
    tables = {name: array for name, array in variables.items() if array.size > 1} or variables
    names = named(tables, _NAMES[:2]) or named(tables, _NAMES) or list(tables)
    if len(names) != 1:
        found = f"several arrays ({', '.join(names)})" if names else "no array of numbers"
        raise InputError(f"{path} holds {found}; save the kernel alone, or name it 'kernel'")
    limit = _MAX_PIXELS * (8 if len(tables[names[0]].squeezed) > 2 else 1)
    values = tables[names[0]].load(limit, "save a small kernel alone, or name it 'kernel'")
    notices = [f"the variable {names[0]} is taken as the kernel"] if len(tables) > 1 else []
    return np.atleast_2d(values.squeeze() if values.ndim > 2 else values), notices


def _from_picture(path: Path) -> tuple[Array, list[str]]:
    planes, rows, columns, _ = probe(path).shape
    if planes > 1 or rows * columns > _MAX_PIXELS:
        size = f"a stack of {planes} planes" if planes > 1 else f"{columns} x {rows} pixels, too large for a kernel"
        raise InputError(f"{path} is {size}; give one small picture of a blurred point of light")
    picture = read_picture(path, _MAX_PIXELS)
    pixels, notices = picture.pixels[0].astype(np.float64), list(picture.notices)
    if picture.alpha is not None:
        pixels *= picture.alpha[0, ..., None]
    if np.isfinite(pixels).all() and np.ptp(pixels, axis=-1).max() > 0.05 * pixels.max():
        notices.append("the kernel is in colour; its channels are averaged")
    return pixels.mean(-1), notices


def _trimmed(whole: Array) -> Array:
    kernel = whole
    for axis in (0, 1):
        used = np.flatnonzero(kernel.any(axis=1 - axis))
        margin = min(used[0], kernel.shape[axis] - 1 - used[-1])
        kernel = kernel.take(range(margin, kernel.shape[axis] - margin), axis)
    return kernel if 3 * kernel.size < whole.size else whole


def _doubts(kernel: Array) -> list[str]:
    """Return notices of what makes a kernel look like a mistake."""
    doubts = []
    weights = np.abs(kernel) / np.abs(kernel).sum()
    rows, columns = kernel.shape
    down = weights.sum(1) @ np.arange(rows) - rows // 2
    right = weights.sum(0) @ np.arange(columns) - columns // 2
    if abs(down) > max(2, rows / 5) or abs(right) > max(2, columns / 5):
        doubts.append(
            f"the kernel is off centre by {right:+.1f} columns and {down:+.1f} rows, which will shift the result; "
            "put it in the middle of its frame"
        )
    if min(rows, columns) >= 5:
        border = np.concatenate([kernel[0], kernel[-1], kernel[1:-1, 0], kernel[1:-1, -1]])
        level = np.median(border)
        # A kernel that is merely cut off rises inside its border, while a background stays level.
        is_level = np.percentile(kernel[1:-1, 1:-1], 25) < 1.02 * level and np.ptp(kernel) > 0.5 * level
        if is_level and level * kernel.size > 0.1:
            doubts.append(
                f"the kernel sits on a bright background, which holds {min(level * kernel.size, 1):.0%} of its weight; "
                "subtract the background, or invert the picture, so that it is black where no light falls"
            )
    return doubts
