"""OME-Zarr 0.4 and 0.5, through zarr. The full resolution is read, and a pyramid is written."""

from pathlib import Path

from tvcli.core.lazy import AXES, LazyImage
from tvcli.errors import InputError
from tvcli.files.images.codecs.science.ome_zarr.reading import opened
from tvcli.files.images.codecs.science.ome_zarr.writing import write_store
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.picture import Header, Picture

__all__ = ["opened", "probe", "read", "write", "write_store"]


def probe(path: Path, name: str, series: int | None) -> Header:
    return opened(path, name, series).header


def read(path: Path, name: str, series: int | None) -> Picture:
    return opened(path, name, series).picture()


def write(source: Conversion, path: Path, name: str) -> list[str]:
    stack, notices = source.picture.stack, []
    kept = [(axis, length) for axis, length in zip(stack.axes, stack.lengths, strict=True) if length > 1]
    _, rows, columns, colours = source.shape
    axes, shape = "".join(axis for axis, _ in kept) + "YX", [*(length for _, length in kept), rows, columns]
    if colours > 1:
        axes, shape = axes + "S", [*shape, colours]
    if len(stack.unnamed) == 1 and "Z" not in axes:
        axes = axes.replace(stack.unnamed, "Z")
        notices.append("OME-Zarr has no unnamed axis, so the planes are written along Z; --axes can say otherwise")
    axes = axes.replace("S", "C")
    values = source.whole().reshape(shape)
    if not set(axes) <= set(AXES) or len(set(axes)) != len(shape):
        raise InputError(f"OME-Zarr cannot hold the axes {axes}; name them with --axes, or use --format tif")
    write_store(path, LazyImage.of(values, axes), source.metadata, keeps_units=source.scale == 1)
    return notices
