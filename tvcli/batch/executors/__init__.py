"""Where jobs run: in this process, in a pool of workers, or on a cluster."""

from collections.abc import Mapping
from functools import partial

from tvcli.batch.jobs import Job, Observer, Outcomes, Warn, perform
from tvcli.core.runtime.threads import usable_cores


def execute(
    jobs: Mapping[int, Job], at_once: int | None, scheduler: str | None, observe: Observer, warn: Warn
) -> Outcomes:
    """Run numbered jobs, `at_once` at a time or else as many as the cores and the memory allow."""
    yield from ((number, job.decided) for number, job in jobs.items() if job.decided)
    jobs = {number: job for number, job in jobs.items() if not job.decided}
    if scheduler is not None and jobs:
        from tvcli.batch.executors.cluster import on_cluster

        yield from on_cluster(jobs, at_once, observe, warn, scheduler)
    elif len(jobs) > 1:
        # Even one at a time, so that a file that gets its process killed does not end the run.
        from tvcli.batch.executors.capacity import workers_for
        from tvcli.batch.executors.pool import in_pool

        yield from in_pool(jobs, min(at_once or workers_for(jobs.values()), len(jobs)), observe)
    else:
        for number, job in jobs.items():
            yield number, perform(job, usable_cores(), partial(observe, number))
