"""What a file of weights records, so that it can be rebuilt, and the examples that are kept on disk."""

import hashlib
import pickle
import subprocess
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import TypeVar

Kept = TypeVar("Kept")

_ROOT = Path(__file__).parent.parent
# `git archive` writes the commit here.
_ARCHIVED = "$Format:%H$"
# The code that a run depends on. `make weights` replaces the rest as it goes.
_SOURCES = ("training/*.py", "tvcli/*.py")


def digest(paths: Iterable[Path]) -> str:
    """Return a SHA-256 of the files' names and contents, wherever they lie."""
    total = hashlib.sha256()
    for path in sorted(paths, key=lambda path: (path.name, path.parent.name)):
        total.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return total.hexdigest()


@cache
def code_digest() -> str:
    """Return a hash of all that an example depends on: the simulation, the product and its weights."""
    patterns = ("training/*.py", "tvcli/**/*.py", "tvcli/**/*.npz", "tvcli/**/selection.json")
    return digest(path for pattern in patterns for path in _ROOT.glob(pattern))


def commit() -> str:
    """Return the code's commit, marked `-dirty` if a checkout's code has changes, or else `unknown`."""

    def git(*words: str) -> str:
        return subprocess.run(["git", *words], cwd=_ROOT, capture_output=True, text=True, check=True).stdout.strip()

    if not _ARCHIVED.startswith("$"):
        return _ARCHIVED
    try:
        return git("rev-parse", "HEAD") + ("-dirty" if git("status", "--porcelain", "--", *_SOURCES) else "")
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def folder_of_examples(work: Path, name: str, data: str) -> Path:
    """Return where to keep examples, so that none is used after the code or the pictures have changed."""
    return work / f"{name}-{code_digest()[:12]}-{data[:12]}"


def kept(path: Path, make: Callable[[], Kept]) -> Kept:
    """Return what is kept at this path, which is made first if need be."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def write_whole(path: Path, contents: bytes) -> None:
    """Write a file so that an interruption leaves none of it."""
    path.with_suffix(".part").write_bytes(contents)
    path.with_suffix(".part").replace(path)
