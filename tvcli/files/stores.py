"""Zarr stores: folders that stand for one image, and that appear whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tvcli.errors import InputError
from tvcli.files import permissions
from tvcli.files.atomic import check_replaceable, claimed, hidden_name, writing

SUFFIX = ".zarr"

_MARKS = ("zarr.json", ".zgroup", ".zarray")


def is_store(path: Path) -> bool:
    """Say whether a path is a folder that Zarr wrote."""
    return any(os.path.isfile(path / mark) for mark in _MARKS)


def is_store_name(path: Path) -> bool:
    """Say whether an output of this name is a store."""
    return path.suffix.lower() == SUFFIX


def is_one_image(path: Path) -> bool:
    """Say whether a path is one input, sound or not, and no folder of inputs."""
    return os.path.isfile(path) or is_store(path) or (is_store_name(path) and os.path.isdir(path))


def check_store_free(path: Path, overwrite: bool) -> None:
    """Refuse an output that is in the way of something. Only a store, or an empty folder, is ever replaced."""
    is_empty = os.path.isdir(path) and not os.listdir(path)
    if os.path.lexists(path) and not (is_store(path) or is_empty):
        raise InputError(f"{path} exists and is no Zarr store, so it is never replaced; choose another output name")
    check_replaceable(path, overwrite or is_empty)


@contextmanager
def workshop(path: Path, overwrite: bool, *, resumes: bool = False) -> Iterator[tuple[Path, Path]]:
    """Yield two hidden paths beside `path`: for a store, which gets that name if the block succeeds, and a folder.

    What is in the folder outlasts a failure, and is still there for a run that `resumes`.
    """
    check_store_free(path, overwrite)
    hidden = hidden_name(path)
    store, kept, replaced = hidden / "store", hidden / "blocks", hidden / "replaced"
    with writing(path):
        if os.path.islink(hidden):
            raise InputError(f"cannot write {path}: {hidden.name} beside it is a link; remove that")
        hidden.mkdir(parents=True, exist_ok=True)
        with claimed(hidden / "lock", path):
            permissions.restrict(hidden)
            for old in (store, replaced) if resumes else (store, replaced, kept):
                _remove(old)
            kept.mkdir(exist_ok=True)
            try:
                check_store_free(path, overwrite)
                yield store, kept
                check_store_free(path, overwrite)
                if os.path.lexists(path):
                    _copy_permissions(path, store)
                    path.rename(replaced)
                else:
                    permissions.restrict(store)
                store.rename(path)
                _remove(kept)
                shutil.rmtree(replaced, ignore_errors=True)
            finally:
                if os.path.lexists(replaced) and not os.path.lexists(path):
                    replaced.rename(path)
                shutil.rmtree(store if kept.exists() and os.listdir(kept) else hidden, ignore_errors=True)


def _copy_permissions(old: Path, new: Path) -> None:
    """Each folder gets those of the old store's top, and each file those of its description."""
    description = next((old / mark for mark in _MARKS if os.path.isfile(old / mark)), None)
    for folder, _, names in os.walk(new, topdown=False):
        if description:
            for name in names:
                permissions.copy_permissions(description, Path(folder, name))
        permissions.copy_permissions(old, Path(folder))


def _remove(path: Path) -> None:
    with suppress(FileNotFoundError):
        shutil.rmtree(path)
