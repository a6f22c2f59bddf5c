"""Who may read an output: whoever could read the file that it replaces, or else no one whom its inputs shut out."""

import os
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

_EVERYONE = 0o777
_ACCESS_LIST = "system.posix_acl_access"

_inputs: ContextVar[tuple[Path, ...]] = ContextVar("inputs", default=())


@contextmanager
def made_from(inputs: Iterable[Path]) -> Iterator[None]:
    """Within the block, new outputs are no more open than any of these."""
    token = _inputs.set(tuple(inputs))
    try:
        yield
    finally:
        _inputs.reset(token)


def copy_permissions(old: Path, new: Path) -> None:
    """Copy the owner, the mode and any extended attributes, such as access lists and tags, where that is allowed."""
    before, times = old.stat(), new.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, before.st_gid), (before.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    with suppress(OSError):
        shutil.copystat(old, new)
        os.utime(new, ns=(times.st_atime_ns, times.st_mtime_ns))
        if new.stat().st_gid != before.st_gid:
            new.chmod(_without_group(stat.S_IMODE(before.st_mode)))


def restrict(output: Path) -> None:
    """Shut out of a new file or folder whoever cannot read the inputs."""
    own, allowed = output.stat(), _EVERYONE
    for source in _inputs.get():
        with suppress(OSError):  # the phantom is no file
            allowed &= _granted(source, own.st_gid)
    # Whoever may read a folder may enter it.
    allowed |= stat.S_IRWXU | (allowed & 0o444) >> 2
    with suppress(OSError):  # some disks have no permissions
        output.chmod(stat.S_IMODE(own.st_mode) & (allowed | ~_EVERYONE))


def _granted(source: Path, group: int) -> int:
    """Return the bits for reading and writing that let the same people in as `source` does, on a file of this group."""
    status = source.stat()
    mode = status.st_mode & 0o666
    if stat.S_ISDIR(status.st_mode):
        mode &= (status.st_mode & 0o111) * 0o6  # a folder that cannot be entered shows nothing
    # With an access list, the group's bits stand for the people that it names.
    has_list = hasattr(os, "listxattr") and _ACCESS_LIST in _attributes(source)
    return _without_group(mode) if has_list or status.st_gid != group else mode


def _attributes(path: Path) -> list[str]:
    try:
        return os.listxattr(path)
    except OSError:
        return []


def _without_group(mode: int) -> int:
    """Return a mode that gives the group no more than it gives everyone."""
    return mode & (~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3)
