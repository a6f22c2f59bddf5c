"""One message for each way that an input file can fail to be read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tvcli.errors import InputError, TvrestoreError


def read_bytes(path: Path, count: int = -1) -> bytes:
    """Return the first `count` bytes of a file, or all of them. A missing, unreadable or empty file is an error."""
    try:
        with path.open("rb") as file:
            content = file.read(count)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the name") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; give a file") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the name and the permissions") from None
    if not content:
        raise InputError(f"{path} is empty; copy or export it again")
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
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"{path} is a damaged or truncated {kind} file ({cause}); copy or export it again") from error
