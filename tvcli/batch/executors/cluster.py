"""The same jobs on a Dask cluster, whose workers see the same files under the same names."""

import asyncio
import logging
import os
import queue
import re
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import tvcli
from tvcli.batch.jobs import Job, Observer, Outcomes, perform
from tvcli.batch.outputs import check_output
from tvcli.errors import InputError, SettingError, missing_extra
from tvcli.reports.outcome import Outcome

_CONNECT_SECONDS = 4
_WAIT_FOR_WORKERS_SECONDS = 30
_SAME_VERSION = f"install tvrestore {tvcli.__version__} for the scheduler and every worker"


def on_cluster(jobs: Mapping[int, Job], at_once: int | None, observe: Observer, address: str) -> Outcomes:
    """Keep each thread of the cluster busy with one job. Dask runs the job of a lost worker again."""
    waiting = list(jobs)[::-1]
    running: dict[Any, int] = {}
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    with _client(address) as client:
        staffed = time.monotonic()
        while waiting or running:
            if threads := _threads(client, address):
                staffed = time.monotonic()
            elif time.monotonic() > staffed + _WAIT_FOR_WORKERS_SECONDS:
                raise InputError(f"the scheduler at {address} has no workers; start some with: dask worker {address}")
            while waiting and len(running) < (at_once or max(threads, 1)):
                job = jobs[number := waiting.pop()]
                if refusal := _refusal(job):
                    yield number, refusal
                    continue
                future = client.submit(_perform, _portable(job), tvcli.__version__, pure=False)
                future.add_done_callback(ended.put)
                running[future] = number
                observe(number, "on the cluster", 0)
            with suppress(queue.Empty):
                future = ended.get(timeout=0.5 if running else 0)
                number = running.pop(future)
                yield number, _collected(future, jobs[number])


@contextmanager
def _client(address: str) -> Iterator[Any]:
    if not re.fullmatch(r"(tcp://|tls://)?([\w.-]+|\[[\da-fA-F:]+\]):\d{1,5}", address):
        raise SettingError(f"--scheduler {address!r} is not an address; write it like tcp://HOST:8786")
    try:
        from distributed import Client, Security
    except ImportError:
        raise missing_extra("--scheduler", "cluster") from None
    if address.startswith("tls") and not Security().tls_ca_file:
        raise SettingError(f"--scheduler {address} needs certificates; set distributed.comm.tls in Dask's settings")
    # Dask would report with tracebacks what is reported here in a line.
    for name in ("distributed", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    if not asyncio.run(_is_scheduler(address)):
        raise InputError(f"no Dask scheduler answers at {address}; check the address, and that it runs")
    with warnings.catch_warnings(action="ignore"):
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=2)


async def _is_scheduler(address: str) -> bool:
    """Ask who is there. A client would wait for ever on something else, such as the dashboard."""
    from distributed import Security, rpc

    with suppress(Exception):
        async with rpc(address, connection_args=Security().get_connection_args("client")) as peer:
            return bool((await asyncio.wait_for(peer.identity(), _CONNECT_SECONDS))["type"] == "Scheduler")
    return False


def _threads(client: Any, address: str) -> int:
    with suppress(OSError):
        if client.status == "running":
            return sum(client.nthreads().values())
    raise InputError(f"the scheduler at {address} has gone; start it again, and resume with --skip-existing")


def _refusal(job: Job) -> Outcome | None:
    try:
        if job.output:
            check_output(job.output, job.batch.overwrite)
    except InputError as error:
        return job.outcome().fail(str(error))
    return None


def _portable(job: Job) -> Job:
    """Return a job that runs in any working folder, and runs again even if a lost worker had written its output."""

    def absolute(path: Path | None) -> Path | None:
        return path and path.absolute()

    batch = replace(job.batch, overwrite=True, mask=absolute(job.batch.mask))
    return replace(
        job, batch=batch, source=job.source.absolute(), output=absolute(job.output), reference=absolute(job.reference)
    )


def _perform(job: Job, version: str) -> Outcome:
    if version != tvcli.__version__:
        return job.outcome().fail(f"a worker has tvrestore {tvcli.__version__}; install {version} on every worker")
    return perform(job, threads=1)


def _collected(future: Any, job: Job) -> Outcome:
    """Return the outcome, with the paths as the user gave them."""
    ours = job.outcome()
    try:
        outcome: Outcome = future.result()
    except Exception as error:
        if type(error).__name__ == "KilledWorker":
            return ours.fail("it killed every worker that took it, most likely for lack of memory; give them more")
        return ours.fail(f"the cluster could not run it ({type(error).__name__}); {_SAME_VERSION}")
    error_text = outcome.error and outcome.error.replace(outcome.input, ours.input, 1)
    reference = ours.reference or (outcome.reference and os.path.relpath(outcome.reference))
    output = outcome.output and ours.output
    return replace(outcome, input=ours.input, output=output, reference=reference, error=error_text)
