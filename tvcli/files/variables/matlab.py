"""MATLAB's files up to version 7. SciPy reads them in a child process, since one damaged byte can crash it."""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

from tvcli.files.variables.variable import Variable

_CHILD_LOCK = threading.Lock()


def variables(path: Path, wanted: tuple[str, ...]) -> Iterator[Variable]:
    """Yield the arrays of numbers, and those in the fields of a single struct as `struct.field`."""
    for name, shape, dtype, place in _asked("arrays", path.absolute(), wanted):
        yield Variable(path, "MATLAB", name, shape, dtype, partial(_asked, "values", path.absolute(), *place))


@cache
def _child_of(parent: int) -> subprocess.Popen[bytes]:
    """Start the one child of a process. That of `multiprocessing` would run the caller's script again."""
    libraries = [folder for folder in map(os.path.realpath, sys.path) if folder != os.path.realpath(os.curdir)]
    child = subprocess.Popen(
        [sys.executable, "-P", Path(__file__).with_name("matlab_child.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        cwd=Path(sys.executable).anchor,  # Windows cannot delete a folder that a process is in
        env=os.environ | {"PYTHONPATH": os.pathsep.join(libraries), "OPENBLAS_NUM_THREADS": "1"},
    )
    atexit.register(_end, child)
    return child


def _end(child: subprocess.Popen[bytes]) -> None:
    atexit.unregister(_end)
    _child_of.cache_clear()
    child.kill()
    child.communicate()


def _asked(*request: object) -> Any:
    """Return what a function of `matlab_child` returns, or raise what it raises."""
    with _CHILD_LOCK:
        if (child := _child_of(os.getpid())).poll() is not None:
            _end(child)
            child = _child_of(os.getpid())
        assert child.stdin is not None
        assert child.stdout is not None
        try:
            child.stdin.write(pickle.dumps(request))
            child.stdin.flush()
            answer = pickle.load(child.stdout)
        except BaseException as error:
            _end(child)  # or its answer would pass for that of the next request
            if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise ValueError("the reader crashed on it, or ran out of memory") from None
            raise
    if isinstance(answer, Exception):
        raise answer
    return answer
