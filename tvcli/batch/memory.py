"""The memory that a job's pictures take, known from their headers."""

import math

from tvcli.batch.jobs import Job
from tvcli.core.runtime.memory import check_memory
from tvcli.errors import TvrestoreError
from tvcli.files.images import Header, probe

# The input, the result, and what a decoder or an encoder holds beside them. A crop has only the first and the last.
_COPIES = 3
_COPIES_TO_CROP = 2
# For each sample of a plane, which `degrade` blurs whole, in floats.
_BYTES_TO_DEGRADE = 32


def header_of(job: Job) -> Header | None:
    """Return the header of all of a job's input, or None for k-space and for a file that will be refused."""
    try:
        (planes, *plane), decoded = probe(job.inputs[0], None if job.slices else job.batch.series)
    except TvrestoreError:
        return None
    rows, columns, channels = plane
    header = Header((planes * len(job.inputs), rows, columns, channels), decoded * len(job.inputs))
    return header if math.prod(header.shape[:3]) <= job.batch.max_pixels else None


def worked_shape(job: Job, header: Header) -> tuple[int, int, int, int]:
    planes, rows, columns, channels = header.shape
    if job.batch.crop:
        columns, rows = min(columns, job.batch.crop[2]), min(rows, job.batch.crop[3])
    return planes, rows, columns, channels


def bytes_held(job: Job, header: Header) -> int:
    """Return the bytes of the whole pictures, without those that a restoration works in."""
    batch, shape = job.batch, worked_shape(job, header)
    held = header.decoded_bytes * (_COPIES_TO_CROP if batch.crop else _COPIES)
    if batch.depth:
        held += 4 * math.prod(shape)
    if batch.command == "degrade" and any(name in layer.values for layer in batch.layers for name in ("blur", "noise")):
        held += _BYTES_TO_DEGRADE * math.prod(shape[1:])
    return held


def check_input_fits(job: Job) -> None:
    """Refuse an input before it is decoded, and before a scheduler would kill the job for it."""
    if header := header_of(job):
        planes, rows, columns, _ = header.shape
        remedy = "give the job more" + (
            ", or convert it to OME-Zarr, which is restored in blocks" if planes > 1 else ""
        )
        check_memory(bytes_held(job, header), f"an image of {columns} x {rows} x {planes}".removesuffix(" x 1"), remedy)
