"""Ctrl-C and SIGTERM both unwind the main thread, which removes any half-written file."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


def interrupt() -> None:
    """Send SIGTERM to this process, from any of its threads."""
    if sys.platform == "win32":  # where `os.kill` ends a process outright
        signal.raise_signal(signal.SIGTERM)
    else:
        os.kill(os.getpid(), signal.SIGTERM)


@contextmanager
def interruptible(handler: Callable[[int, FrameType | None], object] = signal.default_int_handler) -> Iterator[None]:
    """Let SIGTERM raise KeyboardInterrupt, and repeat one that Python drops because it fell into a finaliser."""
    earlier_handler, earlier_hook = signal.signal(signal.SIGTERM, handler), sys.unraisablehook

    def repeat(dropped: "sys.UnraisableHookArgs") -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            threading.Timer(0.01, interrupt).start()
        else:
            earlier_hook(dropped)

    sys.unraisablehook = repeat
    try:
        yield
    finally:
        sys.unraisablehook = earlier_hook
        signal.signal(signal.SIGTERM, earlier_handler)


@contextmanager
def unwrapping_interrupts() -> Iterator[None]:
    """Raise an interrupt as itself. One that falls into compiled code comes out as the cause of a SystemError."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while isinstance(cause, Exception):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise
