"""How many files this machine can work on at a time."""

import math
from collections.abc import Collection

from tvcli.batch.jobs import Job
from tvcli.core.runtime.memory import free_memory
from tvcli.core.runtime.threads import usable_cores
from tvcli.errors import TvrestoreError
from tvcli.files.images import probe

# A worker with its libraries loaded.
_PROCESS_BYTES = 250 << 20
# A block of an image that goes from store to store.
_BLOCK_BYTES = 1 << 30


def workers_for(jobs: Collection[Job]) -> int:
    """Return one for each core, or fewer if the largest files would not fit in memory together."""
    if usable_cores() == 1:
        return 1
    free, workers = free_memory(), 0
    for need in sorted(map(_need, jobs), reverse=True)[: usable_cores()]:
        free -= _PROCESS_BYTES + need
        workers += free >= 0
    return max(workers, 1)


def _need(job: Job) -> int:
    if job.is_between_stores:
        return _BLOCK_BYTES
    try:
        (planes, rows, columns, channels), decoded = probe(job.source, job.batch.series)
    except TvrestoreError:  # k-space is small, and a broken file fails at once
        return 0
    if planes * rows * columns > job.batch.max_pixels:
        return 0
    if job.batch.crop:
        columns, rows = job.batch.crop[2:]
    shape = (planes, rows, columns, channels)
    files = 3 * decoded + (4 * math.prod(shape) if job.batch.depth else 0)
    if job.batch.command == "compare":
        return files
    if job.batch.command == "degrade":
        return files + 32 * math.prod(shape[1:])  # a plane is blurred whole, in floats
    from tvcli.batch.commands.restoring import request_of
    from tvcli.restore.select import likely_footprint
    from tvcli.restore.tiling.capacity import memory_needed

    request = request_of(job.batch, job.variant)
    return files + memory_needed(shape, request, likely_footprint(request))
