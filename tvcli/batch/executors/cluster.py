"""The same jobs on a Dask cluster, whose workers see the same files under the same names."""

import os
import pickle
import queue
import uuid
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from tvcli.batch.executors.parcels import Errand, packed
from tvcli.batch.executors.scheduler import Scheduler, connected, in_background
from tvcli.batch.jobs import Job, Observer, Outcomes, Warn
from tvcli.batch.outputs import check_output, discard_unfinished
from tvcli.errors import InputError
from tvcli.reports.outcome import Outcome


def on_cluster(jobs: Mapping[int, Job], at_once: int | None, observe: Observer, warn: Warn, address: str) -> Outcomes:
    """Keep each thread of the cluster busy with one job. Dask runs the job of a lost worker again."""
    with connected(address, warn) as scheduler:
        suspects: dict[int, Job] = {}
        yield from _dispatch(scheduler, jobs, at_once, observe, None if 1 in (at_once, len(jobs)) else suspects)
        # Dask blames every file that a dying worker held, so each gets a turn alone.
        yield from _dispatch(scheduler, suspects, 1, observe, None, checked=True)


def _dispatch(
    scheduler: Scheduler,
    jobs: Mapping[int, Job],
    at_once: int | None,
    observe: Observer,
    suspects: dict[int, Job] | None,
    checked: bool = False,
) -> Outcomes:
    """Jobs whose workers kept dying go into `suspects`, or else fail. `checked` outputs are known to be ours."""
    waiting = list(jobs)[::-1]
    running: dict[Any, int] = {}
    ended: queue.SimpleQueue[tuple[Any, Future[bytes]]] = queue.SimpleQueue()

    def fetch(task: Any) -> None:
        # In the background, since the worker that holds the result may be lost too.
        in_background(task.result).add_done_callback(lambda answer: ended.put((task, answer)))

    while waiting or running:
        threads = scheduler.threads()
        while waiting and len(running) < (at_once or max(threads, 1)):
            job = jobs[number := waiting.pop()]
            if not checked and (refusal := _refusal(job)):
                yield number, refusal
                continue
            task = _submitted(scheduler, job)
            task.add_done_callback(fetch)
            running[task] = number
            observe(number, "on the cluster", 0)
        try:
            task, answer = ended.get(timeout=0.2 if running else 0)
        except queue.Empty:
            continue
        job = jobs[number := running.pop(task)]
        if suspects is not None and _killed_its_workers(answer):
            suspects[number] = job
        else:
            yield number, _collected(scheduler, answer, job)
        scheduler.note_progress()


def _refusal(job: Job) -> Outcome | None:
    try:
        if job.output:
            check_output(job.output, job.batch.overwrite)
    except InputError as error:
        return job.outcome().fail(str(error))
    return None


def _submitted(scheduler: Scheduler, job: Job) -> Any:
    errand, key = packed(Errand(_portable(job))), f"tvrestore-{uuid.uuid4().hex}"
    return scheduler.ask(lambda: scheduler.client.submit(pickle.loads, errand, key=key))


def _portable(job: Job) -> Job:
    """Return a job that runs in any working folder, and runs again even if a lost worker had written its output."""

    def absolute(path: Path | None) -> Path | None:
        return path and path.absolute()

    batch = replace(job.batch, overwrite=True, mask=absolute(job.batch.mask), maps=absolute(job.batch.maps))
    return replace(
        job, batch=batch, source=job.source.absolute(), output=absolute(job.output), reference=absolute(job.reference)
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
