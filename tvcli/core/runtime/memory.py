"""The machine's memory."""

import atexit
import ctypes
import gc
import sys

from tvcli.core.runtime.limits import memory_left
from tvcli.errors import InputError

# Fewer bytes than this are not worth asking the system about.
SMALL_BYTES = 1 << 25

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8
# The new objects after which Python looks for cycles. Its own number is 700 or 2000.
_OBJECTS_A_COLLECTION = 50_000


def free_memory() -> int:
    """Return the bytes that this process can still take."""
    import psutil

    return int(min(psutil.virtual_memory().available, memory_left()))


def check_memory(need: int, what: str, remedy: str) -> None:
    """Refuse `what` if it needs more bytes than are free."""
    if need > SMALL_BYTES and need > (free := free_memory()):
        raise InputError(
            f"{what} needs about {need / 1e6:,.0f} MB of memory and {free / 1e6:,.0f} MB is free; {remedy}"
        )


def reuse_freed_memory() -> None:
    """Have glibc keep what one iteration frees for the next, instead of faulting every page in again.

    It affects the whole process, so only the command and its workers call it.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
        # The heaps of other threads are small, and are given back whole whatever the threshold.
        mallopt(_M_ARENA_MAX, 1)


def release_freed_memory() -> None:
    """Have glibc give back what earlier steps freed, before arrays that are too large to reuse it."""
    if sys.platform == "linux" and (malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        malloc_trim(0)


def spare_collections() -> None:
    """Have Python look for cycles less often, and not at all at the exit. Loading the libraries makes no garbage.

    It affects the whole process, so only the command calls it.
    """
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)
