"""The steps that the commands share between a file and its pixels."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tvcli.batch.jobs import Job, Order
from tvcli.batch.phantoms import phantom_picture, phantom_size
from tvcli.core.arrays import Array, Mask
from tvcli.core.metrics import Comparison
from tvcli.errors import InputError
from tvcli.files.images import Picture, check_writable, read_picture
from tvcli.files.records import Original, Record, checksum, read_record
from tvcli.reports.outcome import Outcome


def load(path: Path, max_pixels: float) -> Picture:
    """Read an image file, or make the phantom."""
    return phantom_picture(size) if (size := phantom_size(path)) else read_picture(path, max_pixels)


def read_input(job: Job, outcome: Outcome) -> tuple[Picture, Record | None]:
    """Return the whole input and its record, if it has a good one."""
    picture = load(job.source, job.order.max_pixels)
    record, notices = read_record(job.source, picture.pixels)
    outcome.notices += [*picture.notices, *notices]
    return picture, record


def cropped(picture: Picture, crop: tuple[int, ...] | None) -> Picture:
    return picture.cropped(*crop) if crop else picture


def cropped_mask(mask: Mask | None, crop: tuple[int, ...] | None) -> Mask | None:
    if mask is None or crop is None:
        return mask
    x, y, width, height = crop
    return mask[y : y + height, x : x + width]


def cropped_record(record: Record | None, crop: tuple[int, ...] | None) -> Record | None:
    """Return the record of a region, which is not periodic even if the whole is."""
    if record is None or crop is None:
        return record
    original = record.original
    if original:
        left, top, *_ = original.crop or (0, 0)
        original = replace(original, crop=(left + crop[0], top + crop[1], *crop[2:]))
    return replace(record, boundary="reflect", missing=cropped_mask(record.missing, crop), original=original)


def given(order: Order, name: str) -> Any:
    """Return a setting from the command line or the preset, or None."""
    return next((layer.values[name] for layer in order.layers if name in layer.values), None)


def transparent(picture: Picture) -> Mask | None:
    return None if picture.alpha is None or picture.alpha.all() else picture.alpha == 0


def deepens(picture: Picture, depth: str | None) -> bool:
    """Say whether `--depth` asks for finer steps than the input has, so that the result must not be rounded."""
    dtype = picture.pixels.dtype
    return dtype.kind != "f" and (depth == "float" or (depth == "16" and dtype.itemsize == 1))


def finest_depth(picture: Picture, output: Path) -> str:
    """Return the best `--depth` that the output's format has, for a picture that has no depth of its own."""
    for depth in ("float", "16"):
        with suppress(InputError):
            check_writable(picture, output, depth)
            return depth
    return "8"


def for_writing(picture: Picture, pixels: Array, depth: str | None, white: float) -> Picture:
    """Return the picture with new pixels. If `--depth` changes their type, `white` is what becomes white."""
    dtype, metadata = picture.metadata.dtype, picture.metadata
    if depth not in (None, "float" if dtype.kind == "f" else str(8 * dtype.itemsize)) and white != picture.white:
        metadata = replace(metadata, white=white)
    return replace(picture, pixels=pixels, metadata=metadata)


@dataclass(frozen=True, eq=False)
class Reference:
    """The true pixels, with their value of white."""

    pixels: Array
    white: float

    @classmethod
    def beside(cls, truth: Picture, path: Path, picture: Picture, data_range: float | None) -> "Reference":
        """Check a reference against the picture. `data_range` holds for it too if its samples are of the same kind."""
        if truth.pixels.shape != picture.pixels.shape:
            raise InputError(
                f"it is {_size(picture)} and its reference {path} is {_size(truth)}; give a reference of the same size"
            )
        alike = (
            truth.pixels.dtype == picture.pixels.dtype or truth.pixels.dtype.kind == picture.pixels.dtype.kind == "f"
        )
        return cls(truth.pixels, data_range if data_range and alike else truth.white)

    def against(self, pixels: Array, white: float) -> Comparison:
        return Comparison(self.pixels, pixels, self.white, white)


def read_reference(path: Path, order: Order, region: Picture) -> Picture:
    """Read a reference, and cut it like the input unless it has the size of that region already."""
    truth = load(path, order.max_pixels)
    return truth if truth.pixels.shape == region.pixels.shape else cropped(truth, order.crop)


def read_original(original: Original, max_pixels: float) -> Picture:
    """Read the original that a record names, if it still is what was degraded."""
    if not os.path.isfile(original.path) and not phantom_size(original.path):
        raise InputError(f"the original {original.path} is gone")
    truth = load(original.path, max_pixels)
    if checksum(truth.pixels) != original.checksum:
        raise InputError(f"the original {original.path} has changed")
    return cropped(truth, original.crop)


def _size(picture: Picture) -> str:
    planes, rows, columns, channels = picture.pixels.shape
    stack = f" in {planes} planes" if planes > 1 else ""
    return f"{columns} x {rows} {'colour' if channels > 1 else 'grey'}{stack}"
