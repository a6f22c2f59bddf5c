"""Worker processes that take jobs one by one. One that dies fails its file alone, and is replaced."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import chdir, suppress
from multiprocessing.connection import Connection, wait
from types import FrameType

from tvcli.batch.interrupts import interrupt, interruptible
from tvcli.batch.jobs import Job, Observer, Outcomes, perform
from tvcli.batch.outputs import discard_unfinished
from tvcli.core.runtime.memory import reuse_freed_memory
from tvcli.core.runtime.threads import usable_cores
from tvcli.reports.outcome import Outcome

# How long a worker that is told to stop may take to tidy up.
_GRACE_SECONDS = 1.0
_PROGRESS_SECONDS = 0.1
# Windows waits on no more handles than this at once.
_MOST_WAITED = 60


class _Worker:
    def __init__(self, threads: int) -> None:
        # A fork would copy the locks of the progress display's thread.
        context = multiprocessing.get_context("spawn")
        self.line, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, threads, os.getcwd()), daemon=True)
        self.number = -1
        # The worker inherits this, so Ctrl-C reaches it through its parent only, even while it starts.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            # Python imports from the folder that it starts in, so a user's signal.py there would be run.
            with chdir(os.path.dirname(__file__)):
                self.process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
        far_end.close()

    def give(self, number: int, job: Job) -> None:
        self.number = number
        with suppress(OSError):  # a dead worker shows at the next `receive`
            self.line.send(job)

    def receive(self) -> Outcome | tuple[str, float] | None:
        """Return an outcome, or a stage and its share, or None if the worker has died."""
        try:
            message: Outcome | tuple[str, float] = self.line.recv()
        except (EOFError, OSError):
            return None
        return message

    def end(self, deadline: float) -> None:
        self.line.close()
        self.process.join(max(deadline - time.monotonic(), 0))
        self.process.kill()
        self.process.join()


def in_pool(jobs: Mapping[int, Job], size: int, observe: Observer) -> Outcomes:
    """Run the jobs on `size` workers, which share the cores."""
    waiting, threads = iter(jobs), max(usable_cores() // size, 1)
    busy: list[_Worker] = []
    idle: list[_Worker] = []

    def hand_out() -> None:
        while len(busy) < size and (number := next(waiting, None)) is not None:
            busy.append(idle.pop() if idle else _Worker(threads))
            busy[-1].give(number, jobs[number])
            observe(number, "starting", 0)

    try:
        hand_out()
        while busy:
            for worker in _with_news(busy):
                number, message = worker.number, worker.receive()
                if isinstance(message, tuple):
                    observe(number, *message)
                    continue
                busy.remove(worker)
                if message:
                    idle.append(worker)
                outcome = message or _lost(worker, jobs[number])
                hand_out()
                yield number, outcome
    finally:
        for worker in idle:
            worker.process.kill()  # it has nothing to tidy up
        for worker in busy:
            worker.process.terminate()
        deadline = time.monotonic() + _GRACE_SECONDS
        for worker in busy + idle:
            worker.end(deadline)
        for number in {worker.number for worker in busy} & jobs.keys():
            discard_unfinished(jobs[number].output)


def _with_news(workers: Sequence[_Worker]) -> list[_Worker]:
    lines = [worker.line for worker in workers]
    groups = [lines[start : start + _MOST_WAITED] for start in range(0, len(lines), _MOST_WAITED)]
    ready = [line for group in groups for line in wait(group, None if len(groups) == 1 else 0.005)]
    return [worker for worker in workers if worker.line in ready]


def _lost(worker: _Worker, job: Job) -> Outcome:
    worker.end(time.monotonic() + _GRACE_SECONDS)
    discard_unfinished(job.output)
    code = worker.process.exitcode or 0
    if code == -9:
        return job.outcome().fail("its worker was killed, most likely for lack of memory; try again with --jobs 1")
    cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
    return job.outcome().fail(f"its worker ended early ({cause}); try this file on its own")


def _serve(line: Connection, threads: int, folder: str) -> None:
    lock, last = threading.Lock(), ("", 0.0)

    def progress(stage: str, share: float) -> None:
        nonlocal last
        with lock:
            if stage != last[0] or time.monotonic() > last[1] + _PROGRESS_SECONDS:
                last = stage, time.monotonic()
                line.send((stage, share))

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # which is not inherited on Windows
    os.chdir(folder)
    reuse_freed_memory()
    with interruptible(_stop):
        try:
            threading.Thread(target=_follow_parent, daemon=True).start()
            while True:
                outcome = perform(line.recv(), threads, progress)
                with lock:
                    line.send(outcome)
        except (KeyboardInterrupt, EOFError, OSError):
            os._exit(1)  # without waiting for any thread that still solves


def _stop(number: int, frame: FrameType | None) -> None:
    """Unwind, so that a half-written file is removed, and let nothing disturb that."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt


def _follow_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    interrupt()
    time.sleep(_GRACE_SECONDS)
    os._exit(1)
