"""Pair each input with its reference: one file for all, or the file of the same name in a folder."""

import os
import re
from collections import defaultdict
from pathlib import Path

from tvcli.batch.inputs import Search, Source
from tvcli.batch.outputs import DEGRADED, RESTORED
from tvcli.batch.phantoms import phantom_size
from tvcli.errors import InputError
from tvcli.files.images import SUFFIXES, stem_of
from tvcli.files.stores import is_one_image
from tvcli.solvers.registry import SOLVERS

_TAG = re.compile(rf"\.({'|'.join([RESTORED, DEGRADED, *SOLVERS])}|smooth-[\d.]+)$")


class References:
    def __init__(self, path: Path, recursive: bool) -> None:
        if not os.path.exists(path) and not phantom_size(path):
            raise InputError(f"the reference {path} does not exist; check the name")
        self._path = path
        self._by_stem: dict[Path, list[Path]] = defaultdict(list)
        self._is_folder = path.is_dir() and not is_one_image(path)
        if self._is_folder:
            for source in Search(SUFFIXES, recursive).sources([str(path)]):
                if not source.fault:
                    self._by_stem[source.name.with_name(stem_of(source.name))].append(source.path)

    def of(self, source: Source) -> Path:
        """Match the name, then the name in another format, then the same without `.restored` and the like."""
        if not self._is_folder:
            return self._path
        if is_one_image(same := self._path / source.name) and not _is_same(same, source.path):
            return same
        stem = source.name.with_name(stem_of(source.name))
        while True:
            found = [path for path in self._by_stem.get(stem, ()) if not _is_same(path, source.path)]
            found = [path for path in found if path.suffix == source.name.suffix] or found
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(f"{found[0]} and {found[1]} could both be its reference; remove or rename one")
            if not (untagged := _TAG.sub("", stem.name)) or untagged == stem.name:
                if is_one_image(same):
                    return same
                raise InputError(f"{self._path} has no reference named {source.name}; add one, or check the folder")
            stem = stem.with_name(untagged)


def _is_same(one: Path, other: Path) -> bool:
    return os.path.realpath(one) == os.path.realpath(other)
