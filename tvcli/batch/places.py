"""Whether two names lead to one file. On macOS, on Windows and on memory cards, `A.png` is `a.png`."""

import os
import tempfile
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path


class Places:
    """A set of files and folders, which need not exist yet."""

    def __init__(self, paths: Iterable[Path] = ()) -> None:
        self._alike: dict[str, dict[Path, Path]] = defaultdict(dict)
        for path in paths:
            self.add(path)

    def __bool__(self) -> bool:
        return bool(self._alike)

    def __contains__(self, path: Path) -> bool:
        return self.find(path) is not None

    def add(self, path: Path) -> None:
        real = Path(os.path.realpath(path))
        self._alike[_folded(real)][real] = path

    def find(self, path: Path) -> Path | None:
        """Return the name under which this place was added, if it was."""
        real = Path(os.path.realpath(path))
        alike = self._alike.get(_folded(real), {})
        return alike.get(real) or next((name for other, name in alike.items() if _are_one(real, other)), None)


def _folded(path: Path) -> str:
    """macOS also takes `é` as one character and as two for the same."""
    return unicodedata.normalize("NFD", str(path)).casefold()


def _are_one(one: Path, other: Path) -> bool:
    """Ask the file system about two names that differ only in case, by trying their new parts in a scratch folder."""
    try:
        here, there = (next(filter(os.path.exists, (path, *path.parents)), path) for path in (one, other))
        if not os.path.samefile(here, there):
            return False
        if here == one:
            return True
        with tempfile.TemporaryDirectory(prefix=".tvrestore", dir=here) as scratch:
            (scratch / one.relative_to(here)).mkdir(parents=True)
            return os.path.exists(scratch / other.relative_to(there))
    except OSError:  # nothing can be written there, which is reported later
        return False
