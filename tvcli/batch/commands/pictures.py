"""The steps that the commands share between a file and its pixels."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from tvcli.batch.commands import meanings
from tvcli.batch.jobs import Batch, Job
from tvcli.batch.memory import check_input_fits
from tvcli.batch.phantoms import phantom_picture, phantom_size
from tvcli.core.arrays import Array, Mask
from tvcli.errors import InputError, Remark
from tvcli.files.images import Picture, check_writable, default_suffix, read_picture, stem_of, suffix_of
from tvcli.files.images.formats import BY_SUFFIX
from tvcli.files.images.picture import Converted
from tvcli.files.images.series import NoSuchSeriesError
from tvcli.files.records import Record, read_record
from tvcli.reports.outcome import Outcome


def load(path: Path, max_pixels: float, series: int | None = None) -> Picture:
    """Read an image file, or make the phantom."""
    return phantom_picture(size) if (size := phantom_size(path)) else read_picture(path, max_pixels, series)


def load_input(job: Job) -> Picture:
    """Read a job's file, or its slices."""
    batch = job.batch
    check_input_fits(job)
    if job.slices:
        from tvcli.files.images.slices import read_slices

        return read_slices(job.slices, batch.max_pixels, batch.series)
    # From store to store, an image is only held in memory if it is no larger than a block.
    is_bounded = job.is_between_stores and batch.command != "degrade"
    return load(job.source, math.inf if is_bounded else batch.max_pixels, batch.series)


def load_to_compare(path: Path, batch: Batch) -> Picture:
    """Read one of a pair, of which `--series` may be meant for only the other."""
    try:
        return load(path, batch.max_pixels, batch.series)
    except NoSuchSeriesError as error:
        if error.count > 1:
            raise
    return load(path, batch.max_pixels)


def as_told(picture: Picture, batch: Batch) -> Picture:
    """Apply `--axes` and `--voxel`."""
    picture = picture.with_axes(batch.axes) if batch.axes else picture
    return picture.with_voxel(batch.voxel) if batch.voxel else picture


def read_input(job: Job, outcome: Outcome) -> tuple[Picture, Record | None]:
    """Return the whole input and its record, if it has a good one."""
    return interpreted(load_input(job), job, outcome)


def interpreted(stored: Picture, job: Job, outcome: Outcome) -> tuple[Picture, Record | None]:
    """Return an input as the options describe it, and its record, whose checksum is of the file as it reads alone."""
    picture = as_told(stored, job.batch)
    record, notices = (None, []) if job.slices else read_record(job.source, stored.pixels, picture.pixels.shape)
    outcome.notices += [*picture.notices, *notices]
    own, usual = suffix_of(job.source), default_suffix(job.source)
    if job.output and own and own != usual == suffix_of(job.output) and job.output.name.startswith(stem_of(job.source)):
        outcome.notices.append(Remark(f"{own} files are not written, so the output is {usual}"))
    named, found = BY_SUFFIX.get(own.lower()), picture.metadata.format
    if job.output and suffix_of(job.output) == own and named and found not in ("", named.name) and not job.slices:
        outcome.notices.append(
            Converted(f"it is {found} under the name of {named.name}, and is written as {named.name}")
        )
    return picture, record


def range_hints(batch: Batch, picture: Picture, record: Record | None, *settings: str) -> list[str]:
    """Return a notice if white seems wrong and it matters, because one of these settings is given."""
    is_known = given(batch, "data_range") or (record and record.data_range)
    return meanings.range_hints(picture) if any(given(batch, name) for name in settings) and not is_known else []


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


def given(batch: Batch, name: str) -> Any:
    """Return a setting from the command line or the preset, or None."""
    return next((layer.values[name] for layer in batch.layers if name in layer.values), None)


def transparent(picture: Picture) -> Mask | None:
    return None if picture.alpha is None or picture.alpha.all() else picture.alpha == 0


def deepens(picture: Picture, depth: str | None) -> bool:
    """Say whether `--depth` asks for finer steps than the input has, so that the result must not be rounded."""
    dtype = picture.pixels.dtype
    return dtype.kind != "f" and (depth in ("float", "counts") or (depth == "16" and dtype.itemsize == 1))


def finest_depth(picture: Picture, output: Path) -> str:
    """Return the best `--depth` that the output's format has, for a picture that has no depth of its own."""
    for depth in ("float", "16"):
        with suppress(InputError):
            check_writable(picture, output, depth)
            return depth
    return "8"


def converts(picture: Picture, depth: str | None) -> bool:
    """Say whether `--depth` asks for another type than the input has."""
    dtype = picture.metadata.dtype
    return depth not in (None, "float" if dtype.kind == "f" else str(8 * dtype.itemsize))


def for_writing(picture: Picture, pixels: Array, batch: Batch, white: float) -> Picture:
    """Return the picture with new pixels. If `--depth` changes their type, `white` is what becomes white."""
    metadata = replace(picture.metadata, quality=batch.quality)
    if converts(picture, batch.depth) and white != picture.white:
        metadata = replace(metadata, white=white)
    return replace(picture, pixels=meanings.apart_from_no_data(picture, pixels), metadata=metadata)
