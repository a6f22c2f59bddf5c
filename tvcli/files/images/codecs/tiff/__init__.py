"""The pixels of TIFF files, through tifffile, which returns them as stored: palettes, inks and all."""

import logging
import math
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from tvcli.core.arrays import Array, Mask
from tvcli.core.units import white_of
from tvcli.errors import InputError, Remark
from tvcli.files.images.cmyk import from_cmyk
from tvcli.files.images.codecs.tiff import exif, ome, tags
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.formats import RawInsideError
from tvcli.files.images.orientation import ORIENTATION_TAG, upright
from tvcli.files.images.picture import AXES_HINT, Header, Picture, as_bytes, as_planes, as_stored, straight, widened
from tvcli.files.images.series import chosen, listed
from tvcli.files.images.stale import THUMBNAIL

_CHANNELS = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_LAB = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB)
_RAW = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
# What follows the name of the object that complains, which has the file's name in it.
_DAMAGE = re.compile(r"> (invalid page offset|invalid offset to|corrupted tag list|missing data |LSM file incomplete)")
_PREDICTED = ("uint8", "uint16", "int8", "int16")
_BUFFER = 16 << 20


class _Complaints(logging.Handler):
    """tifffile only logs that pages are missing, and returns the rest."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.thread = threading.get_ident()
        self.damage: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread and (found := _DAMAGE.search(record.getMessage())):
            self.damage.append(record.getMessage()[found.start(1) :])


@contextmanager
def _opened(path: Path, number: int | None) -> Iterator[tuple[Any, Any]]:
    """Yield the file and the series of pages to read, or refuse it."""
    complaints = _Complaints()
    logging.getLogger("tifffile").addHandler(complaints)
    try:
        with tifffile.TiffFile(path, is_mmstack=False, is_ndtiff=False) as file:
            flags = _plain_flags(file, path)
            if not flags:
                yield file, _series(file, path, number)
        if flags:
            with tifffile.TiffFile(path, is_mmstack=False, is_ndtiff=False, **flags) as file:
                yield file, _series(file, path, number)
        if complaints.damage:
            raise ValueError(complaints.damage[0])
    finally:
        logging.getLogger("tifffile").removeHandler(complaints)


def _plain_flags(file: Any, path: Path) -> dict[str, Any]:
    """Return the flags that make tifffile read plain pages, where the metadata would lead it astray."""
    if not file.pages:
        raise ValueError("it has no pages")
    first = file.pages.first
    if file.is_dng or any(page.photometric in _RAW for page in [first, *(first.pages or ())]):
        raise RawInsideError
    len(file.pages)  # which walks the chain of pages, so that a break in it is logged
    if file.is_ome and (
        ome.spans_files(file.ome_metadata) or any(page is None for each in file.series for page in each)
    ):
        return {"is_ome": False, "is_imagej": False}
    if file.is_shaped and len(file.series) > 1:  # a stack that was written a page at a time
        return {"is_shaped": False}
    return {}


def _is_mask(series: Any) -> bool:
    return bool(series.keyframe.is_mask or series.keyframe.photometric == PHOTOMETRIC.MASK)


def _series(file: Any, path: Path, number: int | None) -> Any:
    images = [each for each in file.series if not (each.keyframe.is_reduced or _is_mask(each))] or file.series
    names = [f"({' x '.join(map(str, each.shape))})" for each in images]
    if len(images) > 1 and number is None:
        raise InputError(
            f"{path} holds {len(images)} separate images or pages of different sizes or types; "
            f"choose one with --series: {listed(names)}"
        )
    series = images[chosen(path, names, number)[0]]
    page = series.keyframe
    unsupported = None
    if page.photometric in _LAB:
        unsupported = "is in Lab colour"
    elif page.photometric not in _CHANNELS:
        unsupported = f"is in the colour space {getattr(page.photometric, 'name', page.photometric)}"
    elif page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEG:
        unsupported = "is in YCbCr colour without JPEG compression"
    elif page.photometric == PHOTOMETRIC.SEPARATED and page.samplesperpixel - len(page.extrasamples) != 4:
        unsupported = "has inks other than CMYK"
    elif page.dtype is None or page.dtype.kind not in "biuf":
        unsupported = "has complex or unusual samples"
    elif page.compression not in tifffile.TIFF.DECOMPRESSORS:
        unsupported = f"uses the compression {getattr(page.compression, 'name', page.compression)}"
    elif not {"Y", "X"} <= set(series.axes):
        unsupported = "has no rows and columns"
    if unsupported:
        raise InputError(f"{path} {unsupported}, which is not supported; save it as a grey or RGB TIFF")
    return series


def _masked(file: Any, series: Any, path: Path) -> Mask | None:
    """Return where a mask page, such as GDAL writes, says that there is no data."""
    masks = [each for each in file.series if _is_mask(each) and not each.keyframe.is_reduced]
    size = series.keyframe.imagelength, series.keyframe.imagewidth
    if masks and [each.shape for each in masks] != [size]:
        raise InputError(f"{path} has several mask pages, or one of another size; save the mask as alpha instead")
    return np.asarray(masks[0].asarray(maxworkers=1) == 0) if masks else None


def _lost_planes(file: Any, series: Any) -> list[str]:
    """Tell a stack that another program took pages from, leaving the description, from one that was cut short."""
    declared, page = (file.imagej_metadata or {}).get("images", 0), series.keyframe
    if not isinstance(declared, int) or declared <= (found := series.size // page.size):
        return []
    if found == 1 and page.is_contiguous and file.filehandle.size - page.dataoffsets[0] > 2 * page.nbytes + 4096:
        raise ValueError("it ends early")
    return [f"its ImageJ description lists {declared} planes, and it has {found}"]


def _smaller_copies(file: Any, series: Any) -> tuple[str, ...]:
    """Name the reduced pages. One alone, in strips and beside the image, is a thumbnail."""
    others = [each for each in file.series if each is not series and each.keyframe.is_reduced and not _is_mask(each)]
    pages = [each.keyframe for each in (*series.levels[1:], *others)]
    if len(pages) > 1 or any(page.is_tiled or page.is_subifd for page in pages):
        return (Remark("the pyramid of smaller copies, and any overviews"),)
    return (THUMBNAIL,) if pages else ()


def _is_colour(series: Any) -> bool:
    """Say whether the samples are one picture's colours and alpha, as against separate measurements."""
    page = series.keyframe
    extra = page.samplesperpixel - _CHANNELS[page.photometric]
    has_alpha = extra == 1 and EXTRASAMPLE.UNSPECIFIED not in page.extrasamples
    return "S" in series.axes and (extra == 0 or has_alpha)


def _has_palette(file: Any, page: Any) -> bool:
    # ImageJ's table only tints measured values.
    return bool(page.photometric == PHOTOMETRIC.PALETTE and not file.is_imagej and not file.is_ome)


def _palette(page: Any) -> Array:
    """Return the table of colours, in 8 bits if that loses nothing."""
    table = np.asarray(page.colormap).T
    if table.max() < 256:  # some writers do not scale to 16 bits
        return table.astype(np.uint8)
    return (table >> 8).astype(np.uint8) if not (table % 257).any() or not (table % 256).any() else table


def probe(path: Path, name: str, number: int | None) -> Header:
    with _opened(path, number) as (file, series):
        page, itemsize = series.keyframe, series.dtype.itemsize
        rows, columns = (series.shape[series.axes.index(axis)] for axis in "YX")
        samples = page.samplesperpixel if _is_colour(series) else 1
        planes = math.prod(series.shape) // max(rows * columns * samples, 1)
        if _has_palette(file, page):
            samples, itemsize = samples + 2, _palette(page).itemsize
        return Header.of(planes, rows, columns, samples, itemsize, int(page.tags.valueof(ORIENTATION_TAG, 1)))


def read(path: Path, name: str, number: int | None) -> Picture:
    with _opened(path, number) as (file, series):
        page, colour = series.keyframe, _is_colour(series)
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))) > file.filehandle.size:
            raise ValueError("it ends early")
        stored = series.asarray(maxworkers=1, buffersize=_BUFFER).reshape(series.shape)
        samples, stack = as_planes(stored, series.axes, colour)
        fields, notices = tags.read(file, series)
        camera, dropped = exif.read(path, page)
        fields["dropped"] += tuple(dropped)
        notices += _lost_planes(file, series)
        fields["dropped"] += _smaller_copies(file, series)
        if _has_palette(file, page):
            samples = _through_palette(samples, _palette(page))
        else:
            samples, fields["white"] = _levels(samples, page)
        if page.photometric == PHOTOMETRIC.SEPARATED:
            if not colour:
                raise InputError(f"{path} is CMYK with spot channels, which is not supported; save it as an RGB TIFF")
            samples, fields["profile"], notice = from_cmyk(samples, fields["profile"])
            notices.append(notice)
        if "S" in series.axes and not colour:
            fields["native"]["samples"] = {
                "photometric": "rgb" if page.photometric == PHOTOMETRIC.RGB else "minisblack"
            }
            notices.append(f"its {page.samplesperpixel} samples a pixel are taken as separate planes{AXES_HINT}")
        picture = Picture.from_samples(
            samples,
            tuple(notices),
            format=name,
            lossy=page.compression in _JPEG,
            exif=camera,
            axes=series.axes,
            stack=stack,
            **fields,
        )
        picture = straight(picture) if EXTRASAMPLE.ASSOCALPHA in page.extrasamples else picture
        picture = replace(picture, masked=_masked(file, series, path))
        return upright(picture, int(page.tags.valueof(ORIENTATION_TAG, 1)))


def _through_palette(samples: Array, table: Array) -> Array:
    indices = samples[..., 0].view(np.uint8) if samples.dtype.kind == "b" else samples[..., 0]
    if samples.shape[-1] == 1:
        return np.asarray(table[indices])
    alpha = np.rint(samples[..., 1:] * (white_of(table.dtype) / white_of(samples.dtype))).astype(table.dtype)
    return np.concatenate([table[indices], alpha], -1)


def _levels(samples: Array, page: Any) -> tuple[Array, float | None]:
    """Make zero black and widen to 8 bits. Return the white level too, if it is not the type's own."""
    # tifffile itself widens samples of unequal sizes, such as RGB 565.
    bits = page.bitspersample if isinstance(page.bitspersample, int) else 8
    white = None
    if bits < 8:
        samples = widened(samples, 2**bits - 1)
    elif samples.dtype.kind == "u" and bits < 8 * samples.itemsize:
        white = 2**bits - 1
    elif samples.dtype == np.uint16 and page.tags.valueof("MaxSampleValue") is not None:
        declared = int(np.max(page.tags.valueof("MaxSampleValue")))
        white = declared if declared in (2**count - 1 for count in range(9, 16)) else None
    if page.photometric == PHOTOMETRIC.MINISWHITE and "PhotometricInterpretation" in page.tags:
        grey = samples[..., 0]
        if grey.dtype.kind == "f" or white:
            np.subtract(white or 1, grey, out=grey)
        else:
            np.invert(grey, out=grey)
    return samples, white


def write(source: Conversion, path: Path, name: str) -> list[str]:
    camera = exif.Exif(source.metadata.exif)
    metadata = source.metadata = tags.with_provenance_placed(source.metadata, camera.has_caption)
    source.premultiply = metadata.premultiplied
    if tags.is_described_anew(source):  # ImageJ and OME want whole planes, and call them channels
        planes = source.picture.stack
        names = planes.axes.replace("S", "Q" if "C" in planes.axes else "C")
        metadata = replace(metadata, axes=names + ("YXS" if source.shape[-1] > 1 else "YX"), stack=planes.lengths)
        metadata = metadata if source.shape[0] > 1 else replace(metadata, axes="", stack=())
    stored, axes = as_stored(source.whole(), metadata)
    layout: dict[str, Any] = {"photometric": "rgb" if source.shape[-1] >= 3 else "minisblack"}
    if "S" in axes and stored.shape[axes.index("S")] > 1:
        layout["planarconfig"] = "contig" if axes.endswith("S") else "separate"
    if source.picture.alpha is not None:
        layout["extrasamples"] = ["assocalpha" if metadata.premultiplied or metadata.glows else "unassalpha"]
    elif "planarconfig" in layout and source.shape[-1] == 1:
        layout |= metadata.native.get("samples", {})
        extra = stored.shape[axes.index("S")] - (3 if layout["photometric"] == "rgb" else 1)
        layout["extrasamples"] = ["unspecified"] * extra
    if metadata.native.get("compressed"):
        layout |= {"compression": "zlib", "compressionargs": {"level": 1}, "predictor": stored.dtype.name in _PREDICTED}
    if metadata.native.get("zero_is_white") and source.shape[-1] == 1:
        white = stored.dtype.type(source.white or white_of(stored.dtype))
        stored, layout["photometric"] = white - np.minimum(stored, white), "miniswhite"
    options, notices = tags.options(source, axes, stored.shape)
    options["extratags"] += camera.tags()
    imagej = options.pop("imagej", False)
    bigtiff = stored.nbytes > 2**32 - 2**26 and not imagej
    with (
        warnings.catch_warnings(action="ignore"),
        tifffile.TiffWriter(path, bigtiff=bigtiff, imagej=imagej, ome=False) as file,
    ):
        content = stored if "compression" in layout else as_bytes(stored)
        file.write(
            content, shape=stored.shape, dtype=stored.dtype, **(layout | options), maxworkers=1, buffersize=_BUFFER
        )
        if (masked := source.picture.masked) is not None:
            if imagej or options["metadata"] or options.get("description", b"").endswith(b"OME>"):
                notices.append("the pixels with no data are not marked, as ImageJ and OME files have no mask page")
            else:
                file.write(
                    ~masked, photometric="mask", subfiletype=4, compression="zlib", metadata=None, software=False
                )
    return notices + camera.append_to(path)
