"""The true pixels that a picture is measured against: a given reference, or the original in its record."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from tvcli.batch.commands import meanings, pictures
from tvcli.batch.jobs import Batch, Job
from tvcli.batch.phantoms import phantom_size
from tvcli.core.arrays import Array
from tvcli.core.metrics import Comparison
from tvcli.errors import InputError
from tvcli.files.images import Picture
from tvcli.files.images.series import NoSuchSeriesError
from tvcli.files.records import Original, Record, checksum
from tvcli.files.stores import is_one_image
from tvcli.reports.outcome import Outcome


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


def read_reference(path: Path, batch: Batch, region: Picture, data_range: float | None, outcome: Outcome) -> Reference:
    """Read a reference, and cut it like the input unless it has the size of that region already."""
    truth = _read_like(pictures.load_to_compare(path, batch), region, batch)
    if truth.pixels.shape != region.pixels.shape:
        truth = pictures.cropped(truth, batch.crop)
    reference = Reference.beside(truth, path, region, data_range)
    if not data_range and not meanings.range_hints(region):
        outcome.notices += meanings.range_hints(truth, "the reference's")
    return reference


def reference_of(
    job: Job, outcome: Outcome, picture: Picture, record: Record | None, data_range: float | None
) -> Reference | None:
    """Return the reference that was given, else the original in the record if it is still there."""
    if job.reference:
        outcome.notices += [] if data_range else meanings.range_hints(picture)
        return read_reference(job.reference, job.batch, picture, data_range, outcome)
    if not (record and record.original):
        return None
    try:
        truth = _read_original(record.original, picture, job.batch)
        reference = Reference.beside(truth, record.original.path, picture, data_range)
        if not pictures.given(job.batch, "data_range"):
            reference = replace(reference, white=record.original.white)
    except InputError as error:
        outcome.notices.append(f"no metrics: {error}")
        return None
    outcome.reference = str(record.original.path)
    return reference


def _read_original(original: Original, picture: Picture, batch: Batch) -> Picture:
    """Read the original that a record names, if it still is what was degraded."""
    if not is_one_image(original.path) and not phantom_size(original.path):
        raise InputError(f"the original {original.path} is gone")
    for truth in _images_in(original.path, batch.max_pixels):  # a record does not say which was degraded
        if checksum(truth.pixels) == original.checksum:
            return pictures.cropped(_read_like(truth, picture, batch), original.crop)
    raise InputError(f"the original {original.path} has changed")


def _images_in(path: Path, max_pixels: float) -> Iterator[Picture]:
    with suppress(InputError):  # a file that must be told which, or else fails again below
        yield pictures.load(path, max_pixels)
    with suppress(NoSuchSeriesError):
        for series in () if phantom_size(path) else itertools.count():
            yield pictures.load(path, max_pixels, series)


def _read_like(truth: Picture, picture: Picture, batch: Batch) -> Picture:
    """Give a reference the picture's row order, and its axes if it is stored in the same shape, but for a crop."""
    truth = truth.in_order(picture.metadata.row_order)
    (axes, ours), (_, theirs) = picture.stored_layout, truth.stored_layout
    agrees = len(truth.pixels) == len(picture.pixels) and truth.pixels.shape[-1] == picture.pixels.shape[-1]
    if len(ours) != len(theirs) or (agrees and not batch.axes):
        return truth
    fits = all(
        one == other or (axis in "YX" and one < other) for axis, one, other in zip(axes, ours, theirs, strict=True)
    )
    return truth.with_axes(axes) if fits else truth


def _size(picture: Picture) -> str:
    planes, rows, columns, channels = picture.pixels.shape
    stack = f" in {planes} planes" if planes > 1 else ""
    return f"{columns} x {rows} {'colour' if channels > 1 else 'grey'}{stack}"
