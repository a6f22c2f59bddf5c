"""The switch between in-place NumPy and the compiled loops of `fused/`.

Loading Numba takes about a second, so the caller chooses once for each restoration. The choice never depends on
what the process did before, which keeps results repeatable.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from importlib import import_module
from typing import ParamSpec, TypeVar, cast

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

COMPILING = "compiling, once"

_compiled: ContextVar[bool] = ContextVar("compiled", default=False)
_announcer: ContextVar[Callable[[str, float], None]] = ContextVar("announcer", default=lambda stage, share: None)


@contextmanager
def announcing_to(progress: Callable[[str, float], None]) -> Iterator[None]:
    """Report as a stage any compiling that the code inside causes, since the first use would seem to hang."""
    token = _announcer.set(progress)
    try:
        yield
    finally:
        _announcer.reset(token)


def announce_compiling() -> None:
    """Tell whoever listens that a loop is about to be compiled."""
    _announcer.get()(COMPILING, 0.0)


@contextmanager
def compiled(enabled: bool = True) -> Iterator[None]:
    """Run the code inside on the fused loops, or on their NumPy twins."""
    token = _compiled.set(enabled)
    try:
        yield
    finally:
        _compiled.reset(token)


def fused_in(module: str) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    """Mark a NumPy function as the readable twin of its namesake in `tvcli.core.fused.<module>`.

    The fused function returns `NotImplemented` for arguments that it does not cover.
    """

    def decorate(twin: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
        @cache
        def fused() -> Callable[Arguments, Value]:
            loops = import_module(f"tvcli.core.fused.{module}")
            return cast("Callable[Arguments, Value]", getattr(loops, twin.__name__))

        @wraps(twin)
        def choose(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
            if _compiled.get() and (result := fused()(*args, **kwargs)) is not NotImplemented:
                return result
            return twin(*args, **kwargs)

        return choose

    return decorate
