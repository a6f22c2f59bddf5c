"""Blur kernels in files: pictures, text tables, .npy and .mat."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.kernels import Kernel, centred_in, normalised, trimmed
from tvcli.core.psf.fitting import spacing_of
from tvcli.core.stack import Imaging, Voxel
from tvcli.errors import InputError
from tvcli.files.atomic import written
from tvcli.files.images import Metadata, Picture, is_image_name, probe, read_picture, write_picture
from tvcli.files.images.formats import is_image
from tvcli.files.reading import read_text
from tvcli.files.tables import parse_table
from tvcli.files.variables import has_variables, list_variables, named

KERNEL_SUFFIXES = (".png", ".tif", ".tiff", ".txt", ".csv", ".npy")

_NAMES = ("kernel", "psf", "k", "h", "f", "ker", "blur")
_MAX_PIXELS = 4096**2
_MAX_VOXELS = 1 << 27


def read_kernels(path: Path) -> tuple[list[Kernel], list[str]]:
    """Return the kernel, or one for each channel, in float64 with sum 1, and notices that name the file."""
    voxel = row_order = None
    if has_variables(path):
        values, notices = _from_variables(path)
        tables = tables_of(values)
    elif is_image(path) or is_image_name(path):
        tables, metadata, notices = _from_picture(path)
        voxel, row_order = metadata.imaging.voxel, metadata.row_order
    else:
        values, notices = parse_table(read_text(path), str(path))
        tables = [values]
    kernels = [
        Kernel(trimmed(normalised(table, str(path))), spacing=spacing_of(voxel, table.ndim), row_order=row_order)
        for table in tables
    ]
    return kernels, [f"{path}: {notice}" for notice in notices]


def tables_of(values: Array) -> list[Array]:
    """Split ([channels,] [slices,] rows, columns), or what `read_image` gives for a stack, into one table a channel."""
    values = values[..., 0] if values.ndim > 3 and values.shape[-1] == 1 else values
    return [
        table[0] if table.ndim == 3 and len(table) == 1 else table
        for table in (values if values.ndim == 4 else [values])
    ]


def write_kernels(kernels: Sequence[Kernel], path: Path, overwrite: bool = False) -> None:
    """Save a kernel, or one for each channel. PNG is 16-bit with the peak at white; the rest hold the weights."""
    suffix = path.suffix.lower()
    if suffix not in KERNEL_SUFFIXES:
        raise InputError(f"cannot write a kernel to {path}; end the name with one of {', '.join(KERNEL_SUFFIXES)}")
    if kernels[0].mixes_channels:
        raise InputError(f"cannot write {path}: a kernel file cannot mix channels; keep this blur in a preset")
    sides = np.max([each.shape for each in kernels], axis=0)
    kernel = np.stack([centred_in(each.taps, *sides) for each in kernels])
    axes = ("C" if len(kernels) > 1 else "") + "ZYX"[-len(sides) :]
    kernel = kernel.reshape(kernel.shape[-len(axes) :])
    if len(axes) > 2 and suffix not in (".tif", ".tiff", ".npy"):
        raise InputError(f"cannot write {path}: {suffix} holds one 2-D table; end the name with .tif")
    if suffix == ".npy":
        with written(path, overwrite) as temporary, temporary.open("wb") as file:
            np.save(file, kernel[:, None] if axes == "CYX" else kernel)
        return
    if suffix in (".txt", ".csv"):
        separator = "," if suffix == ".csv" else " "
        with written(path, overwrite) as temporary:
            temporary.write_text("".join(separator.join(map(repr, row)) + "\n" for row in kernel.tolist()))
        return
    if suffix == ".png":
        kernel = np.rint(kernel * (65535 / kernel.max()))
        if kernel.min() < 0:
            raise InputError(f"cannot write {path}: PNG cannot hold this kernel's negative weights; use .txt or .tif")
    *depth, height, width = kernels[0].spacing or (None, None)
    imaging = Imaging(Voxel(width, height, *depth) if width and height else None)
    samples = kernel.astype(np.uint16 if suffix == ".png" else np.float32).reshape(-1, *kernel.shape[-2:], 1)
    write_picture(
        Picture.from_samples(samples, axes=axes, stack=kernel.shape[:-2], imaging=imaging), path, None, overwrite
    )


def _from_variables(path: Path) -> tuple[Array, list[str]]:
    variables = list_variables(path, _NAMES[:2])
    tables = {name: array for name, array in variables.items() if array.size > 1} or variables
    names = named(tables, _NAMES[:2]) or named(tables, _NAMES) or list(tables)
    if len(names) != 1:
        found = f"several arrays ({', '.join(names)})" if names else "no array of numbers"
        raise InputError(f"{path} holds {found}; save the kernel alone, or name it 'kernel'")
    limit = _MAX_VOXELS if len(tables[names[0]].squeezed) > 2 else _MAX_PIXELS
    values = tables[names[0]].load(limit, "save a small kernel alone, or name it 'kernel'")
    notices = [f"the variable {names[0]} is taken as the kernel"] if len(tables) > 1 else []
    values = np.atleast_2d(values.squeeze() if values.ndim > 2 else values)
    if values.ndim > 2 and path.suffix.lower() not in (".npy", ".npz"):
        notices.append("the PSF is taken in MATLAB's order: rows, columns, slices")
        values = values.transpose(*range(values.ndim - 1, 1, -1), 0, 1)
    return values, notices


def _from_picture(path: Path) -> tuple[list[Array], Metadata, list[str]]:
    planes, rows, columns, _ = probe(path).shape
    if rows * columns > _MAX_PIXELS or planes * rows * columns > _MAX_VOXELS:
        size = f"{columns} x {rows} x {planes}" if planes > 1 else f"{columns} x {rows}"
        raise InputError(f"{path} is {size} pixels, too large for a kernel; give a small picture of a point of light")
    picture = read_picture(path, _MAX_VOXELS)
    pixels, notices, stack = picture.pixels.astype(np.float64), list(picture.notices), picture.stack
    if picture.alpha is not None:
        pixels *= picture.alpha[..., None]
    if np.isfinite(pixels).all() and np.ptp(pixels, axis=-1).max() > 0.05 * pixels.max():
        notices.append("the kernel is in colour; its channels are averaged")
    if len(stack.unnamed) == 2:  # as NumPy saves (channels, slices, rows, columns)
        stack = replace(stack, axes=stack.axes.replace(stack.unnamed[0], "C", 1))
    if in_depth := planes > stack.channels:
        if stack.length("T") > 1 or len(stack.unnamed) + (stack.length("Z") > 1) > 1:
            raise InputError(
                f"{path} has the axes {stack.axes}YX; give a PSF with the axes ZYX, or one for each channel"
            )
        stack = stack.with_depth()
    return [table for _, table in stack.parts(pixels.mean(-1), in_depth)], picture.metadata, notices
