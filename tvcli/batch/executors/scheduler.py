"""The line to a Dask scheduler, on which no wait is silent or endless."""

import asyncio
import logging
import re
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import tvcli
from tvcli.batch.jobs import Warn
from tvcli.errors import InputError, SettingError, missing_extra

Value = TypeVar("Value")

_CONNECT_SECONDS = 4
# Longer than Dask leaves between the heartbeats of a thousand workers.
_HEARTBEAT_SECONDS = 8
# A wait is mentioned after the first time, and given up after the second.
_WARN_SECONDS = 10
_GIVE_UP_SECONDS = 60
_RESUME = "and resume with --skip-existing"


class Scheduler:
    def __init__(self, address: str, warn: Warn) -> None:
        self.address, self._warn = address, warn
        self.client: Any = None
        # Each worker's last heartbeat by the scheduler's clock, and when we first saw it by ours.
        self._beats: dict[str, tuple[float, float]] = {}
        self._workers: list[dict[str, Any]] = []
        self._asked = -float("inf")
        self.note_progress()

    def note_progress(self) -> None:
        self._progressed = self._active = time.monotonic()
        self._patience: float = _WARN_SECONDS

    def threads(self) -> int:
        """Return the threads that can take a file. Warn while the cluster stands still, and give up if it stays so."""
        if time.monotonic() > self._asked + _WARN_SECONDS / 10:
            self._look()
            self._watch()
        return sum(worker["nthreads"] for worker in self._workers if worker["status"] == "running")

    def gone(self) -> InputError:
        return InputError(f"the scheduler at {self.address} has gone or was restarted; see that it runs, {_RESUME}")

    def explained(self, error: BaseException) -> str:
        """Say why Dask itself failed, or end the run if the scheduler is lost."""
        if isinstance(error, CancelledError) or (self.client and self.client.status != "running"):
            raise self.gone()
        while error.__cause__:
            error = error.__cause__
        if isinstance(error, ImportError) and "tvcli" in str(error):
            return f"a worker lacks tvrestore; install {tvcli.__version__} on every worker"
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        return f"Dask failed ({cause}); see the cluster's logs, and use one release of Dask throughout"

    def ask(self, question: Callable[[], Value]) -> Value:
        """Dask itself would wait for ever on a scheduler that is frozen or cut off."""
        answer, silence = in_background(question), f"the scheduler at {self.address} has not answered for"
        if not _comes(answer, _WARN_SECONDS):
            self._warn(f"{silence} {_WARN_SECONDS} s; still waiting")
            if not _comes(answer, _GIVE_UP_SECONDS - _WARN_SECONDS):
                raise InputError(f"{silence} {_GIVE_UP_SECONDS} s; check its machine and the network, {_RESUME}")
            self.note_progress()
        if error := answer.exception():
            raise self.gone() if isinstance(error, OSError) else InputError(self.explained(error))
        return answer.result()

    def _look(self) -> None:
        workers = self.ask(lambda: self.client.sync(self.client.scheduler.identity))["workers"]
        self._asked = time.monotonic()
        for address, worker in workers.items():
            if self._beats.get(address, (None,))[0] != worker["last_seen"]:
                self._beats[address] = worker["last_seen"], self._asked
            if self._asked > self._beats[address][1] + _HEARTBEAT_SECONDS:
                worker["status"] = "silent"
        self._workers = list(workers.values())

    def _watch(self) -> None:
        """Dask replaces a silent worker in time, and a busy one may have a long file, so neither ends the run."""
        silent = sum(worker["status"] == "silent" for worker in self._workers)
        if silent or any(worker["metrics"].get("task_counts", {}).get("executing") for worker in self._workers):
            self._active = self._asked
        if self._asked > self._active + _GIVE_UP_SECONDS:
            cause, remedy = self._standstill()
            raise InputError(f"{cause}; {remedy}, {_RESUME}")
        is_idle, waited = self._asked > self._active + _WARN_SECONDS, self._asked - self._progressed
        if waited < self._patience or not (is_idle or silent or waited > 10 * _GIVE_UP_SECONDS):
            return
        self._patience = max(2 * waited, 2 * _GIVE_UP_SECONDS)
        if is_idle:
            self._warn(f"{self._standstill()[0]}; still waiting")
        elif silent:
            self._warn(f"no answer from {silent} of the {len(self._workers)} workers at {self.address}; still waiting")
        else:
            self._warn(f"no file has ended for {waited / 60:.0f} minutes, and the workers are busy; still waiting")

    def _standstill(self) -> tuple[str, str]:
        """Return why no worker works, and the remedy."""
        if not self._workers:
            return f"the scheduler at {self.address} has no workers", f"start some with `dask worker {self.address}`"
        if paused := sum(worker["status"] == "paused" for worker in self._workers):
            cause = f"{paused} of the {len(self._workers)} workers at {self.address} paused for lack of memory"
            return cause, "start them again with a higher --memory-limit"
        return f"the workers at {self.address} take no files", "look at their logs"


@contextmanager
def connected(address: str, warn: Warn) -> Iterator[Scheduler]:
    if not re.fullmatch(r"(tcp://|tls://)?([\w.-]+|\[[\da-fA-F:]+\]):\d{1,5}", address):
        raise SettingError(f"--scheduler {address!r} is not an address; write it like tcp://HOST:8786")
    try:
        from distributed import Client, Security
    except ImportError:
        raise missing_extra("--scheduler", "cluster") from None
    if address.startswith("tls") and not Security().tls_ca_file:
        raise SettingError(f"--scheduler {address} needs certificates; set distributed.comm.tls in Dask's settings")
    # Dask would report with tracebacks what is reported here in a line.
    for name in ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    if not asyncio.run(_is_scheduler(address)):
        raise InputError(f"no Dask scheduler answers at {address}; check the address, and that it runs")
    scheduler = Scheduler(address, warn)
    # A client that failed to start would try to close when it is collected, and print a traceback.
    client_class = type("Client", (Client,), {"__del__": lambda self: None})
    with warnings.catch_warnings(action="ignore"):
        scheduler.client = scheduler.ask(lambda: client_class(address, timeout=_CONNECT_SECONDS, set_as_default=False))
    try:
        yield scheduler
    finally:
        _comes(in_background(lambda: scheduler.client.close(timeout=2)), _CONNECT_SECONDS)


async def _is_scheduler(address: str) -> bool:
    """Ask who is there. A client would wait for ever on something else, such as the dashboard."""
    from distributed import Security, rpc

    with suppress(Exception):
        async with rpc(address, connection_args=Security().get_connection_args("client")) as peer:
            return bool((await asyncio.wait_for(peer.identity(), _CONNECT_SECONDS))["type"] == "Scheduler")
    return False


def in_background(call: Callable[[], Value]) -> Future[Value]:
    """Call on a thread that, unlike an executor's, does not hold up the exit if it never returns."""
    answer: Future[Value] = Future()

    def run() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return answer


def _comes(answer: Future[Any], seconds: float) -> bool:
    """Wait in short steps, between which Windows can deliver Ctrl-C."""
    return any(wait([answer], seconds / 100).done for _ in range(100))
