"""Images on disk, read and written so that nothing but the pixels' values changes.

Notices do not name their file; errors do.
"""

import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from tvcli.core.arrays import Array
from tvcli.errors import InputError, SettingError
from tvcli.files.atomic import written
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.formats import BY_SUFFIX, Format, detected, stem_of, suffix_of
from tvcli.files.images.picture import Header, Metadata, Picture
from tvcli.files.reading import decoding

__all__ = [
    "SUFFIXES",
    "WRITTEN_SUFFIXES",
    "Header",
    "Metadata",
    "Picture",
    "check_writable",
    "default_suffix",
    "is_image_name",
    "probe",
    "read_image",
    "read_picture",
    "stem_of",
    "suffix_of",
    "write_image",
    "write_picture",
]

SUFFIXES = frozenset(BY_SUFFIX)
WRITTEN_SUFFIXES = frozenset(suffix for suffix, entry in BY_SUFFIX.items() if entry.types)

_DEPTHS = {"8": "uint8", "16": "uint16", "float": "float32"}
_TAG_NAMES = {"profile": "the colour profile", "exif": "EXIF", "xmp": "XMP", "resolution": "the resolution"}


def is_image_name(path: Path) -> bool:
    """Say whether a file in a folder is named like an image that can be read."""
    return suffix_of(path).lower() in SUFFIXES


def probe(path: Path) -> Header:
    """Return the shape and the decoded bytes of an image from its header alone."""
    entry = detected(path)
    with decoding(path, entry.name):
        header = entry.codec().probe(path, entry.name)
        if min(header.shape) < 1:
            raise ValueError("it has no pixels")
    return header


def read_picture(path: Path, max_pixels: float) -> Picture:
    """Read an image by its content, or refuse it from its header if all planes together exceed `max_pixels`.

    The arrays may be strided views, of a turned photograph for example.
    """
    planes, rows, columns, _ = probe(path).shape
    if planes * rows * columns > max_pixels:
        size = f"{columns} x {rows}" + (f" x {planes} planes" if planes > 1 else "")
        raise InputError(
            f"{path} has {planes * rows * columns:,} pixels ({size}), over the limit of {max_pixels:,.0f}; "
            "raise --max-pixels if there is memory for it"
        )
    entry = detected(path)
    with decoding(path, entry.name):
        return entry.codec().read(path, entry.name)


def default_suffix(path: Path) -> str:
    """Return an input's own suffix if that format is written, else `.png`."""
    return suffix_of(path) if suffix_of(path).lower() in WRITTEN_SUFFIXES else ".png"


def check_writable(picture: Picture, path: Path, depth: str | None = None) -> None:
    """Raise unless the format that `path` names can hold the picture at `depth`: None, "8", "16" or "float"."""
    entry = BY_SUFFIX.get(suffix_of(path).lower())
    if entry is None or not entry.types:
        choices = ", ".join(dict.fromkeys(f.suffixes.split()[0][1:] for f in BY_SUFFIX.values() if f.types))
        cause = f"{path.suffix} files are not written" if path.suffix else "its name does not say the format"
        raise InputError(f"cannot write {path}: {cause}; use --format, or end the name, with one of {choices}")
    if obstacle := _obstacle(picture, entry, depth):
        raise InputError(f"cannot write {path}: {entry.name} cannot hold {obstacle}")
    entry.codec()


def write_picture(picture: Picture, path: Path, depth: str | None = None, overwrite: bool = False) -> list[str]:
    """Write a picture in the format of the suffix, and return notices of what was clipped, rescaled or left out.

    Samples are rounded to the source's type. A `depth` that differs from it maps white to white.
    """
    check_writable(picture, path, depth)
    entry = BY_SUFFIX[suffix_of(path).lower()]
    source = Conversion(picture, _sample_type(picture, entry, depth), suffix_of(path).lower())
    with written(path, overwrite) as temporary:
        notices = entry.codec().write(source, temporary, entry.name)
    return source.notices() + _left_out(source, entry) + notices


def read_image(path: str | os.PathLike[str]) -> Array:
    """Read an image as a viewer shows it, in its own type and units.

    The array is (rows, columns) or (rows, columns, channels), with alpha last.
    A stack is (planes, rows, columns, channels). Anything converted or left out raises a warning.
    """
    picture = read_picture(Path(path), math.inf)
    for notice in picture.notices:
        warnings.warn(f"{path}: {notice}", stacklevel=2)
    return picture.to_array()


def write_image(
    path: str | os.PathLike[str], array: Array, *, depth: int | str | None = None, overwrite: bool = False
) -> None:
    """Write an array shaped like those of `read_image`, in the format of the suffix.

    The array's type is kept unless `depth` is 8, 16 or "float"; floats have white at 1.
    Clipped values raise a warning, and an existing file is an error without `overwrite`.
    """
    picture = Picture.from_array(np.asarray(array))
    for notice in write_picture(picture, Path(path), None if depth is None else str(depth), overwrite):
        if not notice.startswith(Conversion.RESCALED):  # which is what `depth` asks for
            warnings.warn(f"{path}: {notice}", stacklevel=2)


def _sample_type(picture: Picture, entry: Format, depth: str | None) -> np.dtype[Any]:
    source = picture.metadata.dtype
    if depth is None:
        return source
    if depth not in _DEPTHS:
        raise SettingError(f"--depth {depth} is not known; give 8, 16 or float")
    asked = np.dtype(_DEPTHS[depth])
    if asked.kind == "f":
        has_depth = source.kind == "f" and source.itemsize >= asked.itemsize
    else:
        has_depth = source.kind != "f" and source.itemsize == asked.itemsize
    return source if has_depth and source.name in entry.types.split() else asked


def _obstacle(picture: Picture, entry: Format, depth: str | None) -> str | None:
    """Return what the format cannot hold, with the remedy."""
    planes, rows, columns, channels = picture.pixels.shape
    dtype, types = _sample_type(picture, entry, depth), entry.types.split()
    if planes > 1 and not entry.can_hold("stack"):
        return f"a stack of {planes} planes; use --format tif"
    if picture.alpha is not None and not entry.can_hold("alpha"):
        return "transparency; use --format png or --format tif"
    if channels > 1 and not entry.can_hold("colour"):
        return "colour; use --format png or --format tif"
    if max(rows, columns) > entry.largest_side:
        return f"more than {entry.largest_side} pixels a side; use --format png or --format tif"
    if dtype.name not in types:
        depths = " or ".join(f"--depth {name}" for name, kind in _DEPTHS.items() if kind in types)
        return f"{dtype.name} samples; use --format tif to keep them, or {depths} to convert them"
    return None


def _left_out(source: Conversion, entry: Format) -> list[str]:
    metadata = source.metadata
    lost = [name for tag, name in _TAG_NAMES.items() if getattr(metadata, tag) and not entry.can_hold(tag)]
    if source.white and source.dtype.kind == "u" and not entry.can_hold("white"):
        lost.append(f"the white level of {source.white:g}")
    if metadata.native_name and metadata.format != entry.name:
        lost.append(metadata.native_name)
    return [f"left out, as {entry.name} has no place for it: {', '.join(lost)}"] if lost else []
