"""Camera raw files, developed by LibRaw through rawpy: linear light, with white where the sensor clips."""

import io
import logging
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import rawpy
import tifffile

from tvcli.errors import InputError
from tvcli.files.images.codecs.tiff import exif
from tvcli.files.images.orientation import EXIF_PREFIX, marked_upright
from tvcli.files.images.picture import Header, Picture
from tvcli.files.images.profiles import LINEAR_CURVE, CodePoints, profile_of

logging.getLogger("tifffile").addHandler(logging.NullHandler())

_STDERR = 2
_STDERR_LOCK = threading.Lock()
_COMPLAINT = re.compile(rb"unknown file: (Unexpected end of file|data corrupted at \d+)\r?\n")
_CORRUPT = "LibRaw finds corrupt samples in it, so parts of the picture may be wrong; copy it again"
_DEVELOPED = "developed with the camera's white balance to linear sRGB, with white where the sensor clips"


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
    if path.suffix.lower() == ".dng":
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


def read(path: Path, name: str) -> Picture:
    with _opened(path) as raw:
        complaints = _unpack(raw)
        if any(b"end of file" in each for each in complaints):
            raise ValueError("it ends early")
        # LibRaw lowers white to a peak within 25% of it, since sensors often clip below their nominal level.
        developed = raw.postprocess(gamma=(1, 1), no_auto_bright=True, output_bps=16, use_camera_wb=True)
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
    return marked_upright(picture)
