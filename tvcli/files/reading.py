"""Bytes and text as editors save them, with one message for each way that an input file can fail to be read."""

import codecs
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tvcli.errors import InputError, TvrestoreError

COPY_AGAIN = "copy or export it again"
LARGEST_TEXT = 64 << 20

_UNSEEKABLE = {stat.S_IFIFO: "a pipe", stat.S_IFSOCK: "a socket", stat.S_IFCHR: "a device"}


def read_bytes(path: Path, count: int = -1, *, only_once: bool = False) -> bytes:
    """Return the first `count` bytes of a file, or all of them. A missing, unreadable or empty file is an error.

    So is a pipe, which would lose these bytes, unless it is read `only_once`.
    """
    try:
        if not only_once and (kind := _UNSEEKABLE.get(stat.S_IFMT(path.stat().st_mode))):
            raise InputError(f"{path} is {kind}, which can be read only once; save what it holds to a file first")
        with path.open("rb") as file:
            content = file.read(count)
    except FileNotFoundError:
        is_address = re.match(r"(https?|s3|gs|ftp):", str(path))
        remedy = "only local paths are read, so download it first" if is_address else "check the name"
        raise InputError(f"{path} does not exist; {remedy}") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; give a file") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the name and the permissions") from None
    if not content:
        raise InputError(f"{path} is empty; {COPY_AGAIN}")
    return content


@contextmanager
def decoding(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a decoder raises on a broken file into one message."""
    try:
        yield
    except TvrestoreError:
        raise
    except MemoryError:
        raise InputError(f"{path} does not fit in memory; close other programs, or use a smaller file") from None
    except Exception as error:
        # Dumps of bytes, lists of guesses and a parser's stumbling over Python's types tell a user nothing.
        cause = re.split(r" - | b['\"]", " ".join(str(error).split()))[0][:160] or type(error).__name__
        cause = "its structure is broken" if isinstance(error, TypeError | LookupError | AttributeError) else cause
        raise InputError(f"{path} is a damaged or truncated {kind} file ({cause}); {COPY_AGAIN}") from error


# UTF-32 comes first, since its little-endian mark starts like UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, drop byte-order marks, and end every line with a line feed."""
    content = read_bytes(path, LARGEST_TEXT + 1, only_once=True)
    if len(content) > LARGEST_TEXT:
        raise InputError(
            f"{path} is over {LARGEST_TEXT >> 20} MB, too large for a text file of this kind; check the name"
        )
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS tools end a file with Ctrl-Z
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero half of each Latin letter and digit.
    if content[1::2].count(0) > len(content) / 4:
        return "utf-16-le"
    if content[::2].count(0) > len(content) / 4:
        return "utf-16-be"
    return "utf-8"
