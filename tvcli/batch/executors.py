"""Where jobs run: in this process, in a pool of workers, or on a cluster."""

from collections.abc import Callable, Generator, Mapping
from functools import partial

from tvcli.batch.jobs import Job, perform
from tvcli.core.threads import usable_cores
from tvcli.reports.outcome import Outcome

# Told a job's number, its stage and the share of that stage done.
Observer = Callable[[int, str, float], None]
# Each job's number and outcome, as it ends. Closing the generator stops the work.
Outcomes = Generator[tuple[int, Outcome], None, None]


def execute(jobs: Mapping[int, Job], workers: int | None, scheduler: str | None, observe: Observer) -> Outcomes:
    """Run numbered jobs on the executor that suits them."""
    yield from ((number, job.settled) for number, job in jobs.items() if job.settled)
    jobs = {number: job for number, job in jobs.items() if not job.settled}
    for number, job in jobs.items():
        yield number, perform(job, usable_cores(), partial(observe, number))
