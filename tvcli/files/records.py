"""The record that `degrade` leaves beside its output, from which the restoring commands learn what was done."""

import base64
import hashlib
import json
import os
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tvcli import __version__
from tvcli.core.arrays import Array, Mask
from tvcli.core.kernels import Kernel
from tvcli.core.specs import Blur, Noise, parse_blur, parse_noise
from tvcli.errors import InputError, SettingError
from tvcli.files.atomic import written
from tvcli.files.reading import read_text
from tvcli.options import DEGRADING, HANDLING, Layer, Range

FORMAT_VERSION = 2
RECORD_SUFFIX = ".tvrestore.json"


@dataclass(frozen=True)
class Original:
    """The file that was degraded, the checksum of all its pixels, its value of white, and the region that was used."""

    path: Path
    checksum: str
    white: float
    crop: tuple[int, ...] | None = None


@dataclass(frozen=True, eq=False)
class Record:
    """How an image came from its original. A `blur` or `noise` of None is not known, and is left to be estimated."""

    blur: Blur | None
    noise: Noise | None
    boundary: str
    seed: int
    missing: Mask | None
    data_range: float | None
    original: Original | None

    def layer(self) -> Layer:
        """Return the settings for restoring."""
        light = self.blur and self.blur.light
        values = {"blur": self.blur, "light": light, "noise": self.noise, "data_range": self.data_range}
        known: dict[str, Any] = {name: value for name, value in values.items() if value is not None}
        return Layer("record", known | {"boundary": "periodic" if self.boundary == "periodic" else "free"})


def record_path(image: Path) -> Path:
    return image.with_name(image.name + RECORD_SUFFIX)


def checksum(pixels: Array) -> str:
    """Return the SHA-256 of the type, the shape and the little-endian samples, whatever their layout in memory."""
    digest = hashlib.sha256(f"{pixels.dtype.name} {pixels.shape}".encode())
    for plane in pixels:
        for top in range(0, len(plane), 64):
            digest.update(plane[top : top + 64].astype(pixels.dtype.newbyteorder("<"), copy=False).tobytes())
    return digest.hexdigest()


def write_record(record: Record, image: Path, pixels: Array) -> None:
    """Write the record of the file `image`, whose `pixels` are as a reader sees them, in place of any old one."""
    original, missing = record.original, record.missing
    fields = {
        "format_version": FORMAT_VERSION,
        "tvrestore": __version__,
        "checksum": checksum(pixels),
        "blur": record.blur and record.blur.name,
        "noise": record.noise and str(record.noise),
        "boundary": record.boundary,
        "light": record.blur and record.blur.light,
        "seed": record.seed,
        "data_range": record.data_range,
        "original": original and vars(original) | {"path": _relative(original.path, image.parent)},
        "kernel": record.blur.kernel.taps.tolist() if record.blur and not _is_spec(record.blur) else None,
        "mask": None if missing is None else base64.b64encode(zlib.compress(np.packbits(missing).tobytes())).decode(),
    }
    lines = ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in fields.items())
    with written(record_path(image), overwrite=True) as temporary:
        temporary.write_text(f"{{\n{lines}\n}}\n", "ascii")


def read_record(image: Path, pixels: Array, shape: tuple[int, ...] = ()) -> tuple[Record | None, list[str]]:
    """Return the record of an image if it has one that fits its pixels, and a notice for one that does not."""
    path = record_path(image)
    if not os.path.lexists(path):
        return None, []
    try:
        fields = json.loads(read_text(path))
        version = fields["format_version"] = Range(1, whole=True).read(fields["format_version"])
        if version is None:
            fault = "is damaged: its format_version is no whole number from 1 on"
        elif version > FORMAT_VERSION:
            fault = f"has format_version {version}, which this release cannot read"
        elif fields["checksum"] != checksum(pixels):
            fault = "is stale: the pixels have changed since it was written"
        else:
            return _parsed(fields, image.parent, shape or pixels.shape), []
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError, zlib.error):
        fault = "is damaged"
    return None, [f"the record {path.name} is ignored, as it {fault}"]


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive
        return path.resolve().as_posix()


def _is_spec(blur: Blur) -> bool:
    try:
        return np.array_equal(parse_blur(blur.name).kernel.taps, blur.kernel.taps)
    except SettingError:
        return False


def _parsed(fields: dict[str, Any], folder: Path, shape: tuple[int, ...]) -> Record:
    def optional(name: str, read: Any) -> Any:
        return None if fields[name] is None else read(fields[name])

    def original(entry: dict[str, Any]) -> Original:
        path = Path(os.path.realpath(folder / entry["path"]))
        white, crop = (
            DEGRADING["data_range"].read(entry["white"]),
            entry["crop"] and HANDLING["crop"].read(entry["crop"]),
        )
        return Original(path if folder.is_absolute() else Path(_relative(path, Path())), entry["checksum"], white, crop)

    blur = optional("kernel", lambda rows: Blur(_kernel(rows), str(fields["blur"]))) or optional("blur", parse_blur)
    # Version 1 knew only blur on stored values.
    is_linear = fields["format_version"] != 1 and optional("light", DEGRADING["light"].read) == "linear"
    return Record(
        blur and replace(blur, linear=is_linear),
        optional("noise", parse_noise),
        DEGRADING["boundary"].read(fields["boundary"]),
        DEGRADING["seed"].read(fields["seed"]),
        optional("mask", lambda text: _mask(text, shape[1], shape[2])),
        optional("data_range", DEGRADING["data_range"].read),
        optional("original", original),
    )


def _kernel(rows: Any) -> Kernel:
    kernel = Kernel.of(np.array(rows, float))
    if not (len(kernel.axes) in (2, 3) and np.isfinite(kernel.taps).all() and kernel.taps.sum() > 0):
        raise InputError("not a kernel")
    return kernel


def _mask(text: str, rows: int, columns: int) -> Mask:
    size = -(-rows * columns // 8)
    packed = zlib.decompressobj().decompress(base64.b64decode(text), size + 1)
    if len(packed) != size:
        raise InputError("not this image's mask")
    return np.unpackbits(np.frombuffer(packed, np.uint8), count=rows * columns).view(bool).reshape(rows, columns)
