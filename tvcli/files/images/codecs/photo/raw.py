"""Camera raw files, developed by LibRaw through rawpy: linear light, with white where the sensor clips."""

import io
import logging
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rawpy
import tifffile

from tvcli.core.arrays import Array, count
from tvcli.errors import InputError
from tvcli.files.images.codecs.tiff import exif
from tvcli.files.images.formats import RAW
from tvcli.files.images.orientation import EXIF_PREFIX, marked_upright
from tvcli.files.images.picture import Header, Picture, bands
from tvcli.files.images.profiles import LINEAR_CURVE, CodePoints, profile_of
from tvcli.files.reading import read_bytes

logging.getLogger("tifffile").addHandler(logging.NullHandler())

_STDERR = 2
_STDERR_LOCK = threading.Lock()
_COMPLAINT = re.compile(rb"unknown file: (Unexpected end of file|data corrupted at \d+)\r?\n")
_CORRUPT = "LibRaw finds corrupt samples in it, so parts of the picture may be wrong; copy it again"
_DEVELOPED = "developed with the camera's white balance to linear sRGB, with white where the sensor clips"
_LINEAR = {"gamma": (1, 1), "no_auto_bright": True, "output_bps": 16, "use_camera_wb": True}
_WHITE = 65535
# LibRaw takes a peak above this share of the sensor's range for white.
_PEAK_AS_WHITE = 0.75
# With a smaller share of its samples under black, a file loses nothing by being clipped there.
_FEW_UNDER_BLACK = 0.001
# With white at 1: the light that is added while the noise under black is developed.
_PEDESTAL = 1 / 8


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Yield the file with only its header read."""
    try:
        with rawpy.RawPy() as raw, path.open("rb") as file:
            raw.open_buffer(file)
            yield raw
    except rawpy.LibRawFileUnsupportedError:
        raise InputError(
            f"{path} is a camera raw file that is damaged, or of a kind that LibRaw does not know; "
            "copy it again, or convert it to DNG or a 16-bit TIFF"
        ) from None
    except rawpy.LibRawIOError:
        raise ValueError("it ends early") from None
    except rawpy.LibRawError as error:
        cause = error.args[0] if error.args else type(error).__name__
        raise ValueError(cause.decode(errors="replace") if isinstance(cause, bytes) else cause) from None


def _unpack(raw: Any) -> list[bytes]:
    """Decode the sensor's samples and return LibRaw's complaints, which it only prints. Other output is passed on."""
    with _STDERR_LOCK, tempfile.TemporaryFile() as log:
        shown = os.dup(_STDERR)
        try:
            os.dup2(log.fileno(), _STDERR)
            raw.unpack()
        finally:
            os.dup2(shown, _STDERR)
            os.close(shown)
            log.seek(0)
            if others := _COMPLAINT.sub(b"", printed := log.read()):
                os.write(_STDERR, others)
    return _COMPLAINT.findall(printed)


def probe(path: Path, name: str) -> Header:
    # A maker's own signature overrules the name, which a copy of a pipe has only by guess.
    if path.suffix.lower() == ".dng" and not re.match(RAW.signature, read_bytes(path, 16), re.DOTALL):
        with tifffile.TiffFile(path) as file:
            if not file.is_dng:  # LibRaw would guess at the levels and colours
                raise ValueError("it has no DNG tags")
    with _opened(path) as raw:
        sizes = raw.sizes
        rows, columns, aspect = sizes.height, sizes.width, sizes.pixel_aspect
        rows, columns = (int(rows / aspect + 0.5), columns) if aspect < 1 else (rows, int(columns * aspect + 0.5))
        return Header.of(1, rows, columns, 3, 2, 6 if sizes.flip & 4 else 1)


def _exif(path: Path, raw: Any) -> bytes | None:
    """Return the camera's tags from the file if it is a kind of TIFF, else from its preview."""
    from PIL import Image

    # Each maker bends TIFF its own way.
    with suppress(Exception), tifffile.TiffFile(path) as file:
        if block := exif.read(path, file.pages.first)[0]:
            return block
    with suppress(rawpy.LibRawError, OSError, TypeError), Image.open(io.BytesIO(raw.extract_thumb().data)) as preview:
        return bytes(preview.info.get("exif", b"")).removeprefix(EXIF_PREFIX) or None
    return None


def _unclipping(raw: Any, developed: Array) -> Array | None:
    """Return what the developed picture lacks for being clipped at black, or None if that is next to nothing.

    LibRaw always clips there. So the sensor's samples get a grey pedestal, in place, and are developed again.
    """
    balance = np.array(raw.camera_whitebalance, np.float32)
    if raw.raw_type != rawpy.RawType.Flat or raw.num_colors != 3 or not (balance[:3] > 0).all():
        return None
    balance[3] = balance[3] or balance[1]
    mosaic, colours, blacks = (
        raw.raw_image_visible,
        raw.raw_colors_visible,
        np.array(raw.black_level_per_channel, np.float32),
    )
    rows = [slice(top, top + 256) for top in range(0, len(mosaic), 256)]
    if sum(count(mosaic[band] < blacks[colours[band]]) for band in rows) < _FEW_UNDER_BLACK * mosaic.size:
        return None
    nominal = raw.white_level - float(blacks.min())
    peak = max(float((mosaic[band] - blacks[colours[band]]).max()) for band in rows)
    white = peak if _PEAK_AS_WHITE * nominal < peak < nominal else nominal
    pedestals, random = _PEDESTAL * nominal * balance.min() / balance, np.random.default_rng(0)
    for band in rows:
        black = blacks[colours[band]]
        lifted = black + pedestals[colours[band]] + (mosaic[band] - black) * ((1 - _PEDESTAL) * nominal / white)
        # Rounding at random keeps the mean.
        mosaic[band] = np.floor(lifted + random.random(lifted.shape, np.float32)).clip(0, _WHITE)
    again = raw.postprocess(**_LINEAR, adjust_maximum_thr=0.0)
    difference, ends = np.empty(again.shape, np.int16), np.iinfo(np.int16)
    for band in bands(len(again), again[0].size):
        unclipped = (np.float32(again[band]) - _PEDESTAL * _WHITE) / (1 - _PEDESTAL)
        difference[band] = np.rint(unclipped - developed[band]).clip(ends.min, ends.max)
    return difference


def read(path: Path, name: str) -> Picture:
    with _opened(path) as raw:
        complaints = _unpack(raw)
        if any(b"end of file" in each for each in complaints):
            raise ValueError("it ends early")
        # LibRaw lowers white to a peak within 25% of it, since sensors often clip below their nominal level.
        developed = raw.postprocess(**_LINEAR)
        unclipping = _unclipping(raw, developed)
        tags = _exif(path, raw)
    samples = np.atleast_3d(developed)[None, ..., :3]
    picture = Picture.from_samples(
        samples,
        (_DEVELOPED, _CORRUPT) if complaints else (_DEVELOPED,),
        format=name,
        profile=profile_of(CodePoints(curve=LINEAR_CURVE), samples.shape[-1] == 1),
        exif=tags,
        dropped=("the sensor's own samples, the previews and the maker's settings",),
    )
    return marked_upright(replace(picture, unclipping=unclipping))
