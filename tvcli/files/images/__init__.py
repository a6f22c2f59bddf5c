"""Images on disk, read and written so that nothing but the pixels' values changes.

Notices do not name their file; errors do.
"""

import math
import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from tvcli.core.arrays import Array
from tvcli.core.transfer import Encoding
from tvcli.errors import InputError, Remark, SettingError
from tvcli.files.arrays import FileArray
from tvcli.files.atomic import writing, written
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.formats import (
    BY_SUFFIX,
    FORMATS,
    OME_ZARR,
    RAW,
    WRITTEN_SUFFIXES,
    Format,
    LazyCodec,
    RawInsideError,
    detected,
    stem_of,
    suffix_of,
)
from tvcli.files.images.losses import left_out_of, without_a_place
from tvcli.files.images.opened import Opened
from tvcli.files.images.picture import Converted, Header, Metadata, Picture
from tvcli.files.images.profiles import hdr_curve
from tvcli.files.images.series import chosen
from tvcli.files.images.stale import Redundant, refreshed
from tvcli.files.images.xmp import with_provenance
from tvcli.files.reading import decoding
from tvcli.files.stores import is_one_image, workshop
from tvcli.options import HANDLING

__all__ = [
    "SUFFIXES",
    "WRITTEN_SUFFIXES",
    "Header",
    "Metadata",
    "Picture",
    "check_pixels",
    "check_quality",
    "check_writable",
    "conversion_of",
    "default_suffix",
    "is_image_name",
    "losses_of",
    "open_lazily",
    "probe",
    "read_image",
    "read_picture",
    "stem_of",
    "suffix_of",
    "write_image",
    "write_picture",
]

SUFFIXES = frozenset(BY_SUFFIX)

_DEPTHS = {"8": "uint8", "16": "uint16", "float": "float32", "counts": "float32"}
# In pixels: the side of the corner on which writing is rehearsed.
_REHEARSED = 16


def is_image_name(path: Path) -> bool:
    """Say whether a file in a folder is named like an image that can be read."""
    return suffix_of(path).lower() in SUFFIXES


def _series_argument(entry: Format, series: int | None) -> list[int | None]:
    """Only the codec of a format that holds several images is told which."""
    return [series] if entry.can_hold("series") else []


def _probed(path: Path, entry: Format, series: int | None) -> tuple[Format, Header]:
    if not entry.can_hold("series"):
        chosen(path, [""], series)
    try:
        with decoding(path, entry.name):
            header = entry.codec().probe(path, entry.name, *_series_argument(entry, series))
            if min(header.shape) < 1:
                raise ValueError("it has no pixels")
    except RawInsideError:
        return _probed(path, RAW, series)
    return entry, header


def probe(path: Path, series: int | None = None) -> Header:
    """Return the shape and the decoded bytes of an image from its header alone."""
    return _probed(path, detected(path), series)[1]


def check_pixels(name: str, size: tuple[int, ...], max_pixels: float, *, can_stream: bool = False) -> None:
    """Refuse to hold (planes, rows, columns) in memory if they exceed `max_pixels`."""
    planes, rows, columns = size
    if planes * rows * columns > max_pixels:
        sides = f"{columns} x {rows}" + (f" x {planes} planes" if planes > 1 else "")
        other_remedy = ", or restore it into an .ome.zarr, which is done in blocks" if can_stream else ""
        raise InputError(
            f"{name} has {planes * rows * columns:,} pixels ({sides}), over the limit of {max_pixels:,.0f}; "
            f"raise --max-pixels if there is memory for it{other_remedy}"
        )


def open_lazily(path: Path, series: int | None = None) -> Opened | None:
    """Return an image with none of its samples read, if its format can be read by windows."""
    if not (entry := detected(path)).can_hold("windows"):
        return None
    _probed(path, entry, series)
    return cast(LazyCodec, entry.codec()).opened(path, entry.name, *_series_argument(entry, series))


def read_picture(path: Path, max_pixels: float, series: int | None = None) -> Picture:
    """Read an image by its content, or refuse it from its header if all planes together exceed `max_pixels`.

    `series` picks one of a file's images. The arrays may be strided views, of a turned photograph for example.
    """
    entry, header = _probed(path, detected(path), series)
    check_pixels(str(path), header.shape[:3], max_pixels, can_stream=entry.can_hold("windows"))
    with decoding(path, entry.name):
        picture = entry.codec().read(path, entry.name, *_series_argument(entry, series))
    if curve := hdr_curve(picture.metadata.profile):
        notice = f"it is HDR, with the {curve} curve: its values are used as stored, and need a viewer that knows CICP"
        return replace(picture, notices=(*picture.notices, notice))
    return picture


def default_suffix(path: Path) -> str:
    """Return an input's own suffix if that format is written, else one that keeps its depth and axes."""
    suffix = suffix_of(path)
    if suffix.lower() in WRITTEN_SUFFIXES:
        return suffix
    entry = BY_SUFFIX.get(suffix.lower())
    if entry is None:  # as a scanner's files, which have numbers for names
        try:
            entry = detected(path) if is_one_image(path) else None
        except InputError:
            entry = None
        if entry is None or entry.module in ("png", "pillow", "netpbm", "tiff", "npy"):
            return ".png"
    return entry.suffixes.split()[0] if entry.types else entry.instead


def check_writable(picture: Picture, path: Path, depth: str | None = None) -> None:
    """Raise unless the format that `path` names can hold the picture at `depth`: None, or as `--depth`."""
    entry = BY_SUFFIX.get(suffix_of(path).lower())
    if entry is None or suffix_of(path).lower() not in WRITTEN_SUFFIXES:
        choices = ", ".join(dict.fromkeys(f.suffixes.split()[0][1:] for f in BY_SUFFIX.values() if f.types))
        cause = f"{path.suffix} files are not written" if path.suffix else "its name does not say the format"
        raise InputError(f"cannot write {path}: {cause}; use --format, or end the name, with one of {choices}")
    if obstacle := _obstacle(picture, entry, depth):
        raise InputError(f"cannot write {path}: {entry.name} cannot hold {obstacle}")
    entry.codec()


def check_quality(paths: Iterable[Path]) -> None:
    """Refuse `--quality` unless one of these outputs has a use for it."""
    entries = (BY_SUFFIX.get(suffix_of(path).lower()) for path in paths)
    if not any(entry and entry.can_hold("quality") for entry in entries):
        choices = ", ".join(entry.suffixes.split()[0][1:] for entry in FORMATS if entry.can_hold("quality"))
        raise SettingError(f"--quality is for lossy outputs; leave it out, or give --format with one of {choices}")


def write_picture(picture: Picture, path: Path, depth: str | None = None, overwrite: bool = False) -> list[str]:
    """Write a picture in the format of the suffix, and return notices of what was clipped, rescaled or left out.

    Samples are rounded to the source's type. A `depth` that differs from it maps white to white.
    """
    check_writable(picture, path, depth)
    entry = BY_SUFFIX[suffix_of(path).lower()]
    picture, stale = refreshed(picture)
    metadata = picture.metadata
    if metadata.provenance and entry.can_hold("xmp") and not entry.can_hold("provenance"):
        picture = replace(picture, metadata=replace(metadata, xmp=with_provenance(metadata.xmp, metadata.provenance)))
    source = conversion_of(picture, path, depth)
    if entry is OME_ZARR:
        with workshop(path, overwrite) as (temporary, _):
            notices = entry.codec().write(source, temporary, entry.name)
    else:
        with written(path, overwrite) as temporary:
            notices = entry.codec().write(source, temporary, entry.name)
    return left_out_of(source, entry, stale) + notices


def losses_of(picture: Picture, path: Path, depth: str | None) -> list[str]:
    """Return all that a file at `path` would lack of the picture's own, but for thumbnails and other repetitions."""
    entry, metadata = BY_SUFFIX[suffix_of(path).lower()], picture.metadata
    picture, stale = refreshed(picture)
    lost = [name for name in (*metadata.dropped, *stale) if not isinstance(name, Redundant)]
    lost += without_a_place(conversion_of(picture, path, depth), entry)
    if metadata.format != entry.name:
        lost.append(f"its format, {metadata.format}")
    lost += [notice for notice in picture.notices if isinstance(notice, Converted)]
    if entry is not OME_ZARR:
        lost += _rehearsed(picture, entry, path, depth)
    return list(dict.fromkeys(lost))


def _rehearsed(picture: Picture, entry: Format, path: Path, depth: str | None) -> list[str]:
    """Return the warnings of a format's writer, which alone knows what it cannot keep, from a corner of the picture."""
    from tempfile import TemporaryDirectory

    _, rows, columns, _ = picture.pixels.shape
    corner = picture.cropped(0, 0, min(columns, _REHEARSED), min(rows, _REHEARSED))
    source = conversion_of(replace(corner, metadata=picture.metadata), path, depth)
    with writing(path), TemporaryDirectory(prefix="tvrestore-") as folder:
        notices = entry.codec().write(source, Path(folder, "rehearsal"), entry.name)
    return [notice for notice in notices if not isinstance(notice, Remark)]


def conversion_of(picture: Picture, path: Path, depth: str | None) -> Conversion:
    """Return a picture's way to a file of this name, at this `depth`."""
    suffix = suffix_of(path).lower()
    return Conversion(picture, _sample_type(picture, BY_SUFFIX[suffix], depth), suffix, depth == "counts")


def read_image(path: str | os.PathLike[str]) -> Array:
    """Read an image as a viewer shows it, in its own type and units.

    Args:
        path: A file of any format that the command reads. Anything converted or left out raises a warning.

    Returns:
        (rows, columns) or (rows, columns, channels), with alpha last. A stack is (planes, rows, columns, channels).
        The array remembers a stack's axes and voxel, linear light, HDR, JPEG's tables and a value for no data.

    Example:
        >>> tvcli.read_image("sample_images/chelsea.png").shape
        (300, 451, 3)
    """
    picture = read_picture(Path(path), math.inf)
    for notice in picture.notices:
        warnings.warn(f"{path}: {notice}", stacklevel=2)
    is_stack, metadata = len(picture.pixels) > 1, picture.metadata
    declares = picture.encoding is not Encoding.UNDECLARED or picture.jpeg or metadata.row_order or metadata.no_data
    if not (declares or is_stack):
        return picture.to_array()
    array = picture.to_array().view(FileArray)
    array.declared, array.stack = picture.declared, picture.stack if is_stack else None
    if metadata.no_data and metadata.no_data[0] == metadata.no_data[1]:
        array.attrs = {"nodata": metadata.no_data[0]}
    return array


def write_image(
    path: str | os.PathLike[str],
    array: Array,
    *,
    depth: int | str | None = None,
    quality: int | None = None,
    overwrite: bool = False,
) -> None:
    """Write an image.

    Args:
        path: Its suffix names the format.
        array: Shaped like those of `read_image`. Floats have white at 1, and clipped values raise a warning.
            Its mask or fill value is written where the format has a place for it.
        depth: 8, 16 or "float", to change the array's type and its white; "counts" gives floats in its own units.
        quality: From 1 to 100, for JPEG, where it is otherwise 97, or to make WebP or AVIF lossy.
        overwrite: Without it, an existing file is an error.

    Example:
        >>> tvcli.write_image("ramp.png", np.array([[0.0, 0.2, 1.0]]), depth=8)
        >>> tvcli.read_image("ramp.png").tolist()
        [[0, 51, 255]]
    """
    picture = _with_its_gaps(array)
    if quality is not None:
        check_quality([Path(path)])
        picture = replace(picture, metadata=replace(picture.metadata, quality=HANDLING["quality"].read(quality)))
    for notice in write_picture(picture, Path(path), None if depth is None else str(depth), overwrite):
        if not notice.startswith(Conversion.RESCALED):  # which is what `depth` asks for
            warnings.warn(f"{path}: {notice}", stacklevel=2)


def _with_its_gaps(array: Array) -> Picture:
    """Return an array as a picture, with its mask and its fill value. A file has one mask for all planes."""
    from tvcli.restore import masked

    values, fills = masked.values_of(array), masked.fill_values(array)
    picture = Picture.from_array(np.asarray(values))
    if np.ma.is_masked(values):
        gaps = Picture.from_array(np.ma.getmaskarray(values)).pixels
        picture = replace(picture, masked=np.asarray(gaps.any(axis=(0, -1))))
    return replace(picture, metadata=replace(picture.metadata, no_data=(fills[0], fills[0]))) if fills else picture


def _sample_type(picture: Picture, entry: Format, depth: str | None) -> np.dtype[Any]:
    source = picture.metadata.dtype
    if depth is None:
        return source
    if depth not in _DEPTHS:
        raise SettingError(f"--depth {depth} is not known; give 8, 16, float or counts")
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
        depths = " or ".join(f"--depth {name}" for name, kind in _DEPTHS.items() if kind in types and name != "counts")
        return f"{dtype.name} samples; use --format tif to keep them, or {depths} to convert them"
    return None
