"""The same jobs on a Dask cluster, whose workers see the same files under the same names."""

import os
import pickle
import queue
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from tvcli.batch.executors.parcels import Errand, packed
from tvcli.batch.executors.scheduler import Scheduler, connected, in_background
from tvcli.batch.jobs import Job, Observer, Outcomes, Warn, is_streamed, perform
from tvcli.batch.outputs import check_output, discard_unfinished
from tvcli.core.runtime.threads import usable_cores
from tvcli.errors import InputError
from tvcli.files.atomic import OutputTakenError
from tvcli.reports.outcome import Outcome


def on_cluster(jobs: Mapping[int, Job], at_once: int | None, observe: Observer, warn: Warn, address: str) -> Outcomes:
    """Keep each thread of the cluster busy with one job, or one block. Dask runs that of a lost worker again."""
    streamed = {number: job for number, job in jobs.items() if is_streamed(job)}
    jobs = {number: job for number, job in jobs.items() if number not in streamed}
    with connected(address, warn) as scheduler:
        suspects: dict[int, Job] = {}
        yield from _dispatch(scheduler, jobs, at_once, observe, None if 1 in (at_once, len(jobs)) else suspects)
        # Dask blames every file that a dying worker held, so each gets a turn alone.
        yield from _dispatch(scheduler, suspects, 1, observe, None, checked=True)
        for number, job in streamed.items():
            from tvcli.batch.commands import streaming

            work = partial(streaming.work, mapper=partial(_parts_of, scheduler, at_once))
            yield number, perform(job, usable_cores(), partial(observe, number), work)


def _dispatch(
    scheduler: Scheduler,
    jobs: Mapping[int, Job],
    at_once: int | None,
    observe: Observer,
    suspects: dict[int, Job] | None,
    checked: bool = False,
) -> Outcomes:
    """Jobs whose workers kept dying go into `suspects`, or else fail. `checked` outputs are known to be ours."""
    refusals = {} if checked else {number: each for number, job in jobs.items() if (each := _refusal(job))}
    yield from refusals.items()
    errands = {number: Errand(_portable(job)) for number, job in jobs.items() if number not in refusals}
    for number, answer in _answers(scheduler, errands, at_once, lambda number: observe(number, "on the cluster", 0)):
        if suspects is not None and _killed_its_workers(answer):
            suspects[number] = jobs[number]
        else:
            yield number, _collected(scheduler, answer, jobs[number])


def _parts_of(
    scheduler: Scheduler, at_once: int | None, job: Job, parts: Sequence[Callable[[], Any]]
) -> Iterator[tuple[int, Any]]:
    """Run the blocks of one job. The first that fails ends it."""
    scheduler.note_progress()
    errands = {number: Errand(job, part) for number, part in enumerate(parts)}
    for number, answer in _answers(scheduler, errands, at_once, lambda number: None):
        if _killed_its_workers(answer):
            raise InputError(
                "a block killed every worker that took it, most likely for lack of memory; "
                "give each thread 1.5 GB, and resume with --skip-existing"
            )
        value = scheduler.explained(error) if (error := answer.exception()) else pickle.loads(answer.result())
        if isinstance(value, str):
            raise InputError(value)
        yield number, value


def _answers(
    scheduler: Scheduler, errands: Mapping[int, Errand], at_once: int | None, started: Callable[[int], None]
) -> Iterator[tuple[int, Future[bytes]]]:
    """Yield each errand's number and answer, as it ends."""
    waiting = list(errands)[::-1]
    running: dict[Any, int] = {}
    ended: queue.SimpleQueue[tuple[Any, Future[bytes]]] = queue.SimpleQueue()

    def fetch(task: Any) -> None:
        # In the background, since the worker that holds the result may be lost too.
        in_background(task.result).add_done_callback(lambda answer: ended.put((task, answer)))

    while waiting or running:
        threads = scheduler.threads()
        while waiting and len(running) < (at_once or max(threads, 1)):
            task = _submitted(scheduler, errands[number := waiting.pop()])
            task.add_done_callback(fetch)
            running[task] = number
            started(number)
        try:
            task, answer = ended.get(timeout=0.2)
        except queue.Empty:
            continue
        yield running.pop(task), answer
        scheduler.note_progress()


def _refusal(job: Job) -> Outcome | None:
    try:
        if job.output:
            check_output(job.output, job.batch.overwrite)
    except InputError as error:
        is_made = isinstance(error, OutputTakenError) and job.batch.resumes
        return job.skipped() if is_made else job.outcome().fail(str(error))
    return None


def _submitted(scheduler: Scheduler, errand: Errand) -> Any:
    parcel, key = packed(errand), f"tvrestore-{uuid.uuid4().hex}"
    return scheduler.ask(lambda: scheduler.client.submit(pickle.loads, parcel, key=key))


def _portable(job: Job) -> Job:
    """Return a job that runs in any working folder, and runs again even if a lost worker had written its output."""

    def absolute(path: Path | None) -> Path | None:
        return path and path.absolute()

    batch = replace(job.batch, overwrite=True, mask=absolute(job.batch.mask), maps=absolute(job.batch.maps))
    return replace(
        job,
        batch=batch,
        slices=tuple(path.absolute() for path in job.slices),
        source=job.source.absolute(),
        output=absolute(job.output),
        reference=absolute(job.reference),
    )


def _killed_its_workers(answer: Future[bytes]) -> bool:
    return type(answer.exception()).__name__ == "KilledWorker"


def _collected(scheduler: Scheduler, answer: Future[bytes], job: Job) -> Outcome:
    """Return the outcome, with the paths as the user gave them."""
    ours = job.outcome()
    if _killed_its_workers(answer):
        discard_unfinished(job.output)
        return ours.fail("it killed every worker that took it, most likely for lack of memory; give them more")
    if error := answer.exception():
        return ours.fail(scheduler.explained(error))
    outcome: Outcome | str = pickle.loads(answer.result())
    if isinstance(outcome, str):
        return ours.fail(outcome)
    error_text = outcome.error and outcome.error.replace(outcome.input, ours.input, 1)
    reference = ours.reference or outcome.reference
    if reference and not ours.reference:
        with suppress(ValueError):  # on another drive
            reference = os.path.relpath(reference)
    output = outcome.output and ours.output
    return replace(outcome, input=ours.input, output=output, reference=reference, error=error_text)
