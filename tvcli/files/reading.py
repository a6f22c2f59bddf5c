"""Bytes and text as editors save them, with one message for each way that an input file can fail to be read."""

import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tvcli.errors import InputError, TvrestoreError

COPY_AGAIN = "copy or export it again"
LARGEST_TEXT = 64 << 20

# A table of numbers has too few letters to tell more code pages apart.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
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


def decoded(content: bytes) -> str:
    """Return the text in UTF-8, UTF-16, UTF-32 or Windows-1252, without byte-order marks."""
    import chardet

    # chardet looks for unmarked UTF-16 only from ten bytes on, and a kernel may be as short as "1 1".
    sample = content * 5 if len(content) < 10 else content
    found = chardet.detect(sample, max_bytes=LARGEST_TEXT, include_encodings=_ENCODINGS)
    return content.decode(found["encoding"] or "cp1252", errors="replace").lstrip("\ufeff")


def read_text(path: Path) -> str:
    """Return a text file, with every line ended by a line feed."""
    content = read_bytes(path, LARGEST_TEXT + 1, only_once=True)
    if len(content) > LARGEST_TEXT:
        raise InputError(
            f"{path} is over {LARGEST_TEXT >> 20} MB, too large for a text file of this kind; check the name"
        )
    text = decoded(content).rstrip("\x1a")  # DOS tools end a file with Ctrl-Z
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
