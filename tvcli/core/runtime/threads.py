"""One thread budget for the process, so that tiles, planes and loop bands never oversubscribe the cores."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

from tvcli.core.runtime.limits import core_limit

Item = TypeVar("Item")
Value = TypeVar("Value")

_budget: ContextVar[int | None] = ContextVar("thread budget", default=None)
# Every loop asks for its budget, which must not read files each time.
_core_limit = cache(core_limit)


def usable_cores() -> int:
    """Return the number of cores that this process may run on, and that its job's quota keeps busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _core_limit()))


def budget() -> int:
    """Return the number of threads that the caller may use."""
    return _budget.get() or usable_cores()


@contextmanager
def limited_to(threads: int) -> Iterator[None]:
    """Let the code inside use this many threads."""
    token = _budget.set(max(threads, 1))
    try:
        yield
    finally:
        _budget.reset(token)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, since a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(os.cpu_count(), "tvrestore")


def map_threads(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """Call `function` on each item, on as many threads as the budget allows, and return the results in order.

    When several threads run, each call gets a budget of one. An exception stops further items from starting.
    """
    pending = list(enumerate(items))
    threads = min(budget(), len(pending))
    if threads <= 1:
        return [function(item) for _, item in pending]
    results: dict[int, Value] = {}
    queue, failed = iter(pending), threading.Event()

    def work() -> None:
        with limited_to(1):
            try:
                for index, item in queue:
                    if not failed.is_set():
                        results[index] = function(item)
            except BaseException:
                failed.set()
                raise

    others = [_pool(os.getpid()).submit(copy_context().run, work) for _ in range(threads - 1)]
    work()
    for other in others:
        if not other.cancel():
            other.result()
    return [results[index] for index in range(len(pending))]
