"""The machine's memory."""

import ctypes
import sys

from tvcli.core.runtime.limits import memory_left

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


def free_memory() -> int:
    """Return the bytes that this process can still take."""
    import psutil

    return int(min(psutil.virtual_memory().available, memory_left()))


def reuse_freed_memory() -> None:
    """Have glibc keep what one iteration frees for the next, instead of faulting every page in again.

    It affects the whole process, so only the command and its workers call it.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
