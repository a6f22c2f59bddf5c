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

from tvcli.core.arrays import Array
from tvcli.core.light import white_of
from tvcli.errors import InputError
from tvcli.files.images.cmyk import from_cmyk
from tvcli.files.images.codecs.tiff import exif, ome, tags
from tvcli.files.images.conversion import Conversion
from tvcli.files.images.formats import RAW_REFUSAL
from tvcli.files.images.orientation import ORIENTATION_TAG, upright
from tvcli.files.images.picture import AXES_HINT, Header, Picture, as_bytes, as_planes, as_stored, bands, widened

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
_DAMAGE = re.compile(r"invalid page offset|corrupted|missing|failed to read|invalid offset to first page")
_PREDICTED = ("uint8", "uint16", "int8", "int16")
_BUFFER = 16 << 20


class _Complaints(logging.Handler):
    """tifffile only logs that pages are missing, and returns the rest."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.thread = threading.get_ident()
        self.degradation: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread and (found := _DAMAGE.search(record.getMessage())):
            self.degradation.append(record.getMessage()[found.start() :])


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Any]]:
    """Yield the file and its one series of pages, or refuse it."""
    complaints = _Complaints()
    logging.getLogger("tifffile").addHandler(complaints)
    try:
        with tifffile.TiffFile(path, is_mmstack=False, is_ndtiff=False) as file:
            flags = _plain_flags(file, path)
            if not flags:
                yield file, _only_series(file, path)
        if flags:
            with tifffile.TiffFile(path, is_mmstack=False, is_ndtiff=False, **flags) as file:
                yield file, _only_series(file, path)
        if complaints.degradation:
            raise ValueError(complaints.degradation[0])
    finally:
        logging.getLogger("tifffile").removeHandler(complaints)


def _plain_flags(file: Any, path: Path) -> dict[str, Any]:
    """Return the flags that make tifffile read plain pages, where the metadata would lead it astray."""
    if not file.pages:
        raise ValueError("it has no pages")
    first = file.pages.first
    if file.is_dng or any(page.photometric in _RAW for page in [first, *(first.pages or ())]):
        raise InputError(f"{path} {RAW_REFUSAL}")
    if file.is_ome and ome.spans_files(file.ome_metadata):
        return {"is_ome": False, "is_imagej": False}
    if file.is_shaped and len(file.series) > 1:  # a stack that was written a page at a time
        return {"is_shaped": False}
    return {}


def _only_series(file: Any, path: Path) -> Any:
    images = [series for series in file.series if not series.keyframe.is_reduced] or file.series
    series, page = images[0], images[0].keyframe
    if len(images) > 1:
        raise InputError(
            f"{path} holds {len(images)} separate images or pages of different sizes or types, "
            "which is not supported; save each as its own file"
        )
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


def probe(path: Path, name: str) -> Header:
    with _opened(path) as (file, series):
        page, itemsize = series.keyframe, series.dtype.itemsize
        rows, columns = (series.shape[series.axes.index(axis)] for axis in "YX")
        samples = page.samplesperpixel if _is_colour(series) else 1
        planes = math.prod(series.shape) // max(rows * columns * samples, 1)
        if _has_palette(file, page):
            samples, itemsize = samples + 2, _palette(page).itemsize
        return Header.of(planes, rows, columns, samples, itemsize, int(page.tags.valueof(ORIENTATION_TAG, 1)))


def read(path: Path, name: str) -> Picture:
    with _opened(path) as (file, series):
        page, colour = series.keyframe, _is_colour(series)
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))) > file.filehandle.size:
            raise ValueError("it ends early")
        stored = series.asarray(maxworkers=1, buffersize=_BUFFER).reshape(series.shape)
        samples, stack = as_planes(stored, series.axes, colour)
        fields, notices = tags.read(file, series)
        if len(file.series) > 1 or len(series.levels) > 1:
            notices.append("only the full-size image is read, not its smaller copies")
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
            exif=exif.read(path, page),
            axes=series.axes,
            stack=stack,
            **fields,
        )
        if picture.alpha is not None and EXTRASAMPLE.ASSOCALPHA in page.extrasamples:
            picture = _straight(picture, picture.alpha)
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


def _straight(picture: Picture, alpha: Array) -> Picture:
    """Divide premultiplied colours by their alpha, in place unless the type is too narrow for that."""
    pixels, opaque = picture.pixels, white_of(alpha.dtype)
    metadata = replace(picture.metadata, premultiplied=True)
    if pixels.dtype.kind != "f" and (pixels.max(-1) > alpha).any(where=alpha > 0):
        pixels, metadata = pixels.astype(np.float32), replace(metadata, white=picture.white)
    planes, rows, columns, channels = pixels.shape
    for plane in range(planes):
        for band in bands(rows, columns * channels):
            cover = alpha[plane, band, :, None] / opaque
            straight = pixels[plane, band] / np.where(cover > 0, cover, 1)
            pixels[plane, band] = straight if pixels.dtype.kind == "f" else np.rint(straight)
    return replace(picture, pixels=pixels, metadata=metadata)


def write(source: Conversion, path: Path, name: str) -> list[str]:
    metadata = source.metadata
    source.premultiply = metadata.premultiplied
    if tags.is_described_anew(source):  # ImageJ and OME want whole planes, and call them channels
        planes = source.picture.stack
        names = planes.axes.replace("S", "Q" if "C" in planes.axes else "C")
        metadata = replace(metadata, axes=names + "YX" + "S" * (source.shape[-1] > 1), stack=planes.lengths)
        metadata = metadata if source.shape[0] > 1 else replace(metadata, axes="", stack=())
    stored, axes = as_stored(source.whole(), metadata)
    layout: dict[str, Any] = {"photometric": "rgb" if source.shape[-1] >= 3 else "minisblack"}
    if "S" in axes and stored.shape[axes.index("S")] > 1:
        layout["planarconfig"] = "contig" if axes.endswith("S") else "separate"
    if source.picture.alpha is not None:
        layout["extrasamples"] = ["assocalpha" if metadata.premultiplied else "unassalpha"]
    elif "planarconfig" in layout and source.shape[-1] == 1:
        layout |= metadata.native.get("samples", {})
        extra = stored.shape[axes.index("S")] - (3 if layout["photometric"] == "rgb" else 1)
        layout["extrasamples"] = ["unspecified"] * extra
    if metadata.native.get("compressed"):
        layout |= {"compression": "zlib", "compressionargs": {"level": 1}, "predictor": stored.dtype.name in _PREDICTED}
    chosen, notices = tags.options(source, axes, stored.shape)
    camera = exif.Exif(metadata.exif)
    chosen["extratags"] += camera.tags()
    imagej = chosen.pop("imagej", False)
    bigtiff = stored.nbytes > 2**32 - 2**26 and not imagej
    with (
        warnings.catch_warnings(action="ignore"),
        tifffile.TiffWriter(path, bigtiff=bigtiff, imagej=imagej, ome=False) as file,
    ):
        content = stored if "compression" in layout else as_bytes(stored)
        file.write(
            content, shape=stored.shape, dtype=stored.dtype, **(layout | chosen), maxworkers=1, buffersize=_BUFFER
        )
    return notices + camera.append_to(path)
