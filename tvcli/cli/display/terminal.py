"""Plain lines on standard output and standard error. Only a terminal gets colour and wrapping."""

import errno
import os
import shutil
import sys
import textwrap
from typing import TextIO

import click

from tvcli.reports.wording import printable


def has_colour(stream: TextIO) -> bool:
    return stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def width() -> int:
    return max(shutil.get_terminal_size().columns, 20)


def say(text: str, indent: int = 0, *, bold: bool = False) -> None:
    """Print a line of results. On a terminal it wraps, and goes on at column `indent`."""
    line = _fitted(printable(text), indent, sys.stdout)
    _write(click.style(line, bold=True) if bold and has_colour(sys.stdout) else line, sys.stdout)


def say_exactly(text: str) -> None:
    """Print what must not be wrapped or escaped: JSON, or a drawing."""
    _write(text, sys.stdout)


def remark(text: str) -> None:
    _write(_fitted(printable(text), 2, sys.stderr), sys.stderr)


def warn(text: str) -> None:
    _labelled("warning:", "yellow", text)


def complain(text: str) -> None:
    _labelled("error:", "red", text)


def _labelled(label: str, colour: str, text: str) -> None:
    rest = _fitted(f"{label} {printable(text)}", 2, sys.stderr).removeprefix(label)
    _write((click.style(label, fg=colour, bold=True) if has_colour(sys.stderr) else label) + rest, sys.stderr)


def _fitted(text: str, indent: int, stream: TextIO) -> str:
    if not stream.isatty() or len(text) <= width():
        return text
    return textwrap.fill(text, width(), subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False)


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL:  # its word for a closed pipe
            raise BrokenPipeError from None
        error.filename = "standard output" if stream is sys.stdout else "standard error"
        raise
