"""Standard input and output, named pipes and process substitution: bytes that pass only once."""

import os
import re
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from tvcli.errors import InputError, SettingError
from tvcli.files.images import is_image_name
from tvcli.files.images.formats import detected, is_image
from tvcli.files.reading import LARGEST_TEXT
from tvcli.files.variables import has_variables

_STANDARD_INPUT = ("-", "/dev/stdin", "/dev/fd/0", "/proc/self/fd/0")
_STANDARD_OUTPUT = ("-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")
# These mean something else in a worker, and have no folder for an output, even when a file stands behind them.
_DESCRIPTOR = re.compile(r"/(dev|proc/self)/fd/\d+")
_CHUNK = 1 << 20


def is_source(name: str) -> bool:
    return name in _STANDARD_INPUT or _is_pipe(name)


def is_sink(name: str) -> bool:
    return name in (*_STANDARD_OUTPUT, os.devnull) or _is_pipe(name)


def is_standard_output(name: str) -> bool:
    return name in _STANDARD_OUTPUT


def source_label(name: str) -> str:
    return "standard input" if name in _STANDARD_INPUT else name


def sink_label(name: str) -> str:
    return "standard output" if name in _STANDARD_OUTPUT else name


def spooled(name: str, folder: Path) -> Path:
    """Copy a stream to a file in `folder`, whose suffix is the stream's own or else that of its content."""
    copy = folder / ("stdin" if name in _STANDARD_INPUT else Path(name).name)
    with _source(name) as source:
        try:
            with copy.open("wb") as file:
                while file.tell() <= LARGEST_TEXT and (chunk := source.read(_CHUNK)):
                    file.write(chunk)
                file.flush()
                # Anything else will be refused, and may never end.
                if file.tell() > LARGEST_TEXT and (is_image(copy) or has_variables(copy)):
                    file.writelines(iter(lambda: source.read(_CHUNK), b""))
        except OSError as error:
            raise InputError(
                f"cannot copy {source_label(name)} to a temporary file: {error.strerror}; "
                "give a file instead, or set TMPDIR to a folder with room"
            ) from None
    if not is_image_name(copy):
        with suppress(InputError):  # its reader will say what is wrong with it
            return copy.rename(copy.with_suffix(detected(copy).suffixes.split()[0]))
    return copy


def check_sink(name: str, is_text: bool = False) -> None:
    """Refuse, before any work, a standard output that cannot take the result."""
    if name in _STANDARD_OUTPUT and sys.__stdout__ is None:
        raise SettingError(f"-o {name}: standard output is closed; redirect it, or give -o FILE")
    if name in _STANDARD_OUTPUT and sys.stdout.isatty() and not is_text:
        raise SettingError(f"-o {name} would write a picture's bytes to the terminal; add > FILE or | COMMAND")


@contextmanager
def opened_sink(name: str) -> Iterator[BinaryIO]:
    """Open a stream for `send`. A named pipe waits here for its reader, which sees it end even if the run fails."""
    if name in _STANDARD_OUTPUT:
        yield sys.stdout.buffer
        return
    try:
        descriptor = os.open(name, os.O_WRONLY | os.O_APPEND)
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror}; choose another output") from None
    with open(descriptor, "wb") as sink:
        yield sink


def send(path: Path, sink: BinaryIO, name: str) -> None:
    try:
        with path.open("rb") as file:
            while rest := memoryview(file.read(_CHUNK)):
                while rest:  # an unbuffered stream may take only a part
                    rest = rest[sink.write(rest) :]
        sink.flush()
    except OSError as error:
        with open(os.devnull, "wb") as nowhere:  # or what is still buffered fails again at the close
            os.dup2(nowhere.fileno(), sink.fileno())
        cause = "its reader closed it before the end" if isinstance(error, BrokenPipeError) else error.strerror
        raise InputError(f"cannot write {sink_label(name)}: {cause}; check what takes the result") from None


@contextmanager
def _source(name: str) -> Iterator[BinaryIO]:
    if name in _STANDARD_INPUT:
        if sys.__stdin__ is None or sys.stdin.isatty():
            state = "closed" if sys.__stdin__ is None else "the terminal"
            raise SettingError(f"{name} reads standard input, which is {state}; pipe a file in, or give its name")
        yield sys.stdin.buffer
        return
    try:
        descriptor = os.open(name, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}; check the name and the permissions") from None
    with open(descriptor, "rb") as source:
        yield source


def _is_pipe(name: str) -> bool:
    try:
        return bool(_DESCRIPTOR.fullmatch(name)) or stat.S_ISFIFO(os.stat(name).st_mode)
    except (OSError, ValueError):
        return False
