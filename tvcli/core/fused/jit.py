"""How loops are compiled, and shared among threads."""

import zlib
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from tvcli.core.runtime.engine import announce_compiling
from tvcli.core.runtime.threads import budget, map_threads

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")

# Waking a thread costs about as much as a pass over this many samples.
_SAMPLES_PER_THREAD = 100_000
# NaN and infinity keep their meaning, so that the driver sees a diverging run.
_OPTIONS = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
# Numba's cache only watches a loop's own file, so the name that it is cached under carries all that it may inline.
_SOURCES = f"_{zlib.crc32(b''.join(map(Path.read_bytes, sorted(Path(__file__).parents[1].rglob('*.py'))))):08x}"


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        announce_compiling()

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _Announcer())


def loop(function: Function) -> Function:
    """Compile on first use, and cache beside the package or else in the user's cache folder."""
    function.__qualname__ += _SOURCES
    try:
        return cast("Function", numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable
        return cast("Function", numba.njit(**_OPTIONS)(function))


def part(function: Function) -> Function:
    """Compile a function that only loops call."""
    return cast("Function", numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def in_bands(run: Callable[..., Value], count: int, samples: int, *arguments: Any) -> list[Value]:
    """Call `run(start, stop, *arguments)` on parts of range(count), one for each thread that `samples` justify."""
    bands = max(min(budget(), count, samples // _SAMPLES_PER_THREAD), 1)
    edges = [count * band // bands for band in range(bands + 1)]
    return map_threads(lambda band: run(*band, *arguments), pairwise(edges))
