"""How loops are compiled, and shared among threads."""

import zlib
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from tvcli.core.fused.cache import Cache, warn_uncached
from tvcli.core.fused.emitting import emitted
from tvcli.core.fused.simd import LINE
from tvcli.core.runtime.engine import announce_compiling
from tvcli.core.runtime.threads import budget, map_threads

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")

# Waking a thread costs about as much as a pass over this many samples, as measured on the iterations of `adm`.
_SAMPLES_PER_THREAD = 200_000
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


def loop(function: Function, **options: Any) -> Function:
    """Compile on first use, and cache beside the package or else in the user's cache folder."""
    function.__qualname__ += _SOURCES
    compiled = numba.njit(**_OPTIONS, **options)(function)
    try:
        compiled._cache = Cache(function)
    except RuntimeError:
        warn_uncached("no folder for them is writable")
    return cast("Function", compiled)


def loop_in_place(function: Function) -> Function:
    """A simple `loop` that neither makes nor returns an array. It counts no references, and compiles faster."""
    return loop(function, _nrt=False, no_rewrites=True)


def emitted_loop(function: Function) -> Function:
    """A `loop` whose whole body is emitted."""
    # The body is a global of the function that Numba sees, because its cache would pickle a closure.
    names = {"__name__": function.__module__, "body": emitted(function)}
    caller = FunctionType(_call_body.__code__, names, function.__name__)
    caller.__qualname__ = function.__qualname__
    return cast("Function", loop_in_place(caller))


def _call_body(*arguments: Any) -> None:
    body(*arguments)  # type: ignore[name-defined]  # noqa: F821


def with_scratch(run: Callable[..., None], count: int) -> Callable[..., None]:
    """Give each call one more argument: `count` floats of its own, and the slack to have them `aligned`."""
    return lambda *arguments: run(*arguments, np.empty(count + LINE, np.float32))


def part(function: Function) -> Function:
    """Compile a function that only loops call."""
    return cast(
        "Function", numba.njit(no_cpython_wrapper=True, forceinline=True, no_rewrites=True, **_OPTIONS)(function)
    )


def in_bands(run: Callable[..., Value], count: int, samples: int, *arguments: Any) -> list[Value]:
    """Call `run(start, stop, *arguments)` on parts of range(count), one for each thread that `samples` justify."""
    bands = max(min(budget(), count, samples // _SAMPLES_PER_THREAD), 1)
    edges = [count * band // bands for band in range(bands + 1)]
    return map_threads(lambda band: run(*band, *arguments), pairwise(edges))
