"""From INPUT arguments (files, folders and patterns) to the files that they stand for."""

import glob
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

from tvcli.batch.phantoms import phantom_size
from tvcli.batch.places import Places
from tvcli.errors import InputError, SettingError
from tvcli.files import stores
from tvcli.files.images.formats import is_image, stem_of, suffix_of
from tvcli.files.kspace import bart
from tvcli.files.records import RECORD_SUFFIX
from tvcli.files.stores import is_one_image, is_store

_WILDCARD = re.compile(r"[*?[]")


@dataclass(frozen=True)
class Source:
    """An input file. `name` is its place under an output folder; `fault` says why an argument gave no file."""

    path: Path
    name: Path
    fault: str | None = None


@dataclass(frozen=True)
class Search:
    """What to take from folders and patterns. A file that is named outright is taken, unless it is a record.

    Attributes:
        tags: Files named like `x.<tag>.png` are earlier outputs, and are passed over.
        excluded: Files and folders to pass over.
        others: Counts, by suffix, the files of other kinds that were met.
    """

    suffixes: Collection[str]
    recursive: bool = False
    tags: Collection[str] = ()
    excluded: Places = field(default_factory=Places)
    others: Counter[str] = field(default_factory=Counter)

    def sources(self, arguments: Sequence[str]) -> list[Source]:
        """Return each file once, in the order of the arguments and then by name."""
        found: dict[str, Source] = {}
        # The shell's `*` takes in the records and headers too.
        for argument in [name for name in arguments if not _accompanies(name)] or arguments:
            for source in self._expanded(argument):
                found.setdefault(os.path.join(os.path.realpath(source.path.parent), source.path.name), source)
        return list(found.values())

    def _expanded(self, argument: str) -> list[Source]:
        if not argument:
            raise SettingError("an INPUT is empty; give a file, a folder or a pattern")
        path = Path(argument)
        if os.path.isdir(argument) and not is_one_image(path):
            hint = "" if self.recursive else "; -r looks in its subfolders too"
            return list(self._inside(path, path)) or [Source(path, path, f"{path} has no file to work on{hint}")]
        if phantom_size(path):
            return [Source(path, Path(path.name.replace(":", "-") + ".tif"))]
        if os.path.lexists(argument) or not _WILDCARD.search(argument):
            path = path.resolve() if path.name in ("", "..") else path
            return [Source(path, Path(path.name))]
        # The folders before the pattern may have brackets in their names.
        base = Path(*takewhile(lambda part: not _WILDCARD.search(part), path.parts))
        base = next((folder for folder in path.parents if os.path.isdir(folder)), base)
        matches = glob.glob(str(path.relative_to(base)), root_dir=base, recursive=True)
        everything = "**" in path.parts  # which has listed the folders' files already
        files = self._taken((base / match for match in matches), base, into_folders=not everything)
        return list(files) or [Source(path, path, f"{argument} matches no file to work on; check the pattern")]

    def _inside(self, folder: Path, base: Path) -> Iterator[Source]:
        try:
            entries = [path for path in folder.iterdir() if not (os.path.islink(path) and os.path.isdir(path))]
        except OSError as error:
            yield Source(folder, folder, f"{folder} cannot be listed: {error.strerror}; check its permissions")
        else:
            yield from self._taken(entries, base, self.recursive)

    def _taken(self, paths: Iterable[Path], base: Path, into_folders: bool) -> Iterator[Source]:
        for path in sorted(paths):
            if path.name.startswith(".") or _accompanies(str(path)) or self._is_excluded(path, base):
                continue
            if any(map(is_store, takewhile(lambda folder: folder != base, path.parents))):
                continue  # a part of a store, which `**` matches
            if os.path.isdir(path) and not is_one_image(path):
                yield from self._inside(path, base) if into_folders else ()
            elif not self._is_of_a_wanted_kind(path):
                self.others[path.suffix.lower() or path.name] += 1
            elif Path(stem_of(path)).suffix[1:] not in self.tags:
                yield Source(path, path.relative_to(base))

    def _is_of_a_wanted_kind(self, path: Path) -> bool:
        suffix = stores.SUFFIX if is_store(path) else suffix_of(path).lower()
        return suffix in self.suffixes if suffix else _starts_like_image(path)

    def _is_excluded(self, path: Path, base: Path) -> bool:
        below = takewhile(lambda place: place != base, (path, *path.parents))
        return bool(self.excluded) and any(place in self.excluded for place in below)


def _accompanies(name: str) -> bool:
    """Say whether a file only describes another."""
    is_header = name.endswith(bart.HEADER_SUFFIX) and os.path.isfile(
        name.removesuffix(bart.HEADER_SUFFIX) + bart.SUFFIX
    )
    return is_header or name.endswith(RECORD_SUFFIX)


def _starts_like_image(path: Path) -> bool:
    try:
        return os.path.isfile(path) and is_image(path)
    except InputError:
        return False
