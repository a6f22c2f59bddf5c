"""Files that appear whole or not at all."""

import errno
import os
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tvcli.errors import InputError
from tvcli.files import permissions

# In seconds: how long to wait for another run that is writing the same output, and how often to look.
_PATIENCE = 30.0
_PAUSE = 0.05


class OutputTakenError(InputError):
    """An output exists already, or another run is making it."""


def check_free(path: Path, overwrite: bool) -> None:
    """Refuse a file that is in the way of something."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is a folder or a device, not a file; choose another output name")
    check_replaceable(path, overwrite)


def check_replaceable(path: Path, overwrite: bool) -> None:
    """Refuse an output that exists, unless it may be overwritten, or that has a file where its folder should be."""
    if os.path.lexists(path) and not overwrite:
        raise OutputTakenError(f"{path} already exists; add --overwrite to replace it, or choose another output name")
    nearest = next((folder for folder in path.parents if os.path.lexists(folder)), None)
    if nearest and not os.path.isdir(nearest):
        raise InputError(f"cannot make the folder for {path}: {nearest} is a file; choose another output folder")


@contextmanager
def written(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden file beside `path` to write into, and rename it to `path` if the block succeeds.

    The hidden name ends in `.part`, so tell libraries the format. It depends on `path` alone,
    so one left by a killed process is taken over the next time that `path` is written.
    """
    check_free(path, overwrite)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path.parent}: {error.strerror}; choose another folder") from None
    temporary = hidden_name(path)
    with writing(path), claimed(temporary, path):
        try:
            check_free(path, overwrite)
            permissions.restrict(temporary)
            yield temporary
            check_free(path, overwrite)
            if os.path.exists(path):
                permissions.copy_permissions(path, temporary)
            temporary.replace(path)
        except BaseException:
            temporary.unlink(missing_ok=True)
            raise


def hidden_name(path: Path) -> Path:
    """Return the name that an output has until it is whole."""
    return path.with_name(f".{path.name[:40]}.{zlib.crc32(os.fsencode(path.name)):08x}.part")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn whatever the system refuses into one message."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {_cause_and_remedy(error)}") from None


@contextmanager
def claimed(temporary: Path, path: Path) -> Iterator[None]:
    """Make `temporary` an empty file, locked against other runs until the block or the process ends."""
    if sys.platform == "win32":
        temporary.write_bytes(b"")
        yield
        return
    deadline = time.monotonic() + _PATIENCE
    while (descriptor := _locked(temporary)) is None:
        if time.monotonic() > deadline:
            raise OutputTakenError(
                f"{path} is being written by another run; wait for it, or choose another output name"
            )
        time.sleep(_PAUSE)
    try:
        os.ftruncate(descriptor, 0)
        yield
    finally:
        os.close(descriptor)


def _locked(temporary: Path) -> int | None:
    """Return the descriptor of a file that is now ours, or None if another run has it or has just moved it."""
    import fcntl

    temporary.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.path.samestat(os.fstat(descriptor), temporary.stat()):
            return descriptor
    except (BlockingIOError, FileNotFoundError):
        pass
    except OSError:  # some network filesystems have no locks
        return descriptor
    os.close(descriptor)
    return None


def _cause_and_remedy(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "the disk is full, or a quota is reached; free some space, or choose another folder"
    return f"{error.strerror or error}; choose another output name or folder"
