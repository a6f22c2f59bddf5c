"""What a file of weights records, so that it can be rebuilt, and the key of examples that are kept on disk."""

import hashlib
import subprocess
from collections.abc import Iterable
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parent.parent


def digest(paths: Iterable[Path]) -> str:
    """Return a SHA-256 of the files' names and contents, wherever they lie."""
    total = hashlib.sha256()
    for path in sorted(paths, key=lambda path: (path.name, path.parent.name)):
        total.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return total.hexdigest()


@cache
def code_digest() -> str:
    """Return a hash of all that an example depends on: the simulation, the product and its weights."""
    patterns = ("training/*.py", "tvcli/**/*.py", "tvcli/**/*.npz")
    return digest(path for pattern in patterns for path in _ROOT.glob(pattern))


def commit() -> str:
    """Return the checkout's commit, marked `-dirty` if it has changes, or `unknown` outside git."""
    try:
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        return subprocess.run(command, cwd=_ROOT, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def folder_of_examples(work: Path, name: str, data: str, seed: int) -> Path:
    """Return where to keep examples, so that none is used after the code, the pictures or the seed has changed."""
    return work / f"{name}-{code_digest()[:12]}-{data[:12]}-{seed}"
