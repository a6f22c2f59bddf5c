"""How many files this machine can work on at a time."""

from collections.abc import Collection

from tvcli.batch.jobs import Job
from tvcli.batch.memory import bytes_held, header_of, worked_shape
from tvcli.core.runtime.memory import free_memory
from tvcli.core.runtime.threads import usable_cores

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
    if (header := header_of(job)) is None:  # k-space is small, and a broken file fails at once
        return 0
    if job.batch.command in ("compare", "degrade"):
        return bytes_held(job, header)
    from tvcli.batch.commands.restoring import request_of
    from tvcli.restore.forecast import likely_bytes

    return bytes_held(job, header) + likely_bytes(request_of(job.batch, job.variant), worked_shape(job, header))
