"""Where each result goes, decided before any work starts."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from tvcli.batch.inputs import Source
from tvcli.errors import InputError, SettingError
from tvcli.files.atomic import check_free, written
from tvcli.files.images import WRITTEN_SUFFIXES, default_suffix, stem_of, suffix_of
from tvcli.files.images.formats import BY_SUFFIX
from tvcli.files.kspace import WRITTEN_KSPACE_SUFFIXES, bart
from tvcli.files.stores import check_store_free, is_one_image, is_store, is_store_name
from tvcli.options import unknown_name

RESTORED = "restored"
DEGRADED = "degraded"
MERGED = "merged"


@dataclass(frozen=True)
class Naming:
    """Results go to one `file`, into a `folder`, or else beside their inputs with `tag` in their names."""

    tag: str
    suffix: str | None = None
    folder: Path | None = None
    file: Path | None = None

    @classmethod
    def of(
        cls,
        command: str,
        arguments: Sequence[str],
        output: str | None,
        extension: str | None,
        gives_kspace: bool,
        as_stack: bool = False,
    ) -> "Naming":
        """Read `-o` and `--format`. If the run `gives_kspace`, its results are no images.

        Inputs that are taken `as_stack` give one result.
        """
        tag = {"degrade": DEGRADED, "merge": MERGED}.get(command, RESTORED)
        suffixes = sorted(WRITTEN_KSPACE_SUFFIXES if gives_kspace else WRITTEN_SUFFIXES)
        if command == "reconstruct":
            suffixes.append(bart.SUFFIX)
        suffix = None if extension is None else "." + str(extension).lower().lstrip(".")
        if suffix and suffix not in suffixes:
            raise unknown_name("--format", suffix[1:], [known[1:] for known in suffixes])
        fallback = ".npz" if gives_kspace else ".tif" if command == "reconstruct" or as_stack else None
        if output is None:
            return cls(tag, suffix or fallback)
        if not output:
            raise SettingError("-o is empty; give a file or a folder")
        path, own = Path(output), suffix_of(Path(output)).lower()
        are_several = not (as_stack or tag == MERGED) and _are_several(arguments, own in suffixes)
        is_folder = (os.path.isdir(output) or output.endswith(("/", os.sep))) and not is_store_name(path)
        if is_store(path) and (is_folder or are_several):
            raise SettingError(f"-o {output} is a Zarr store, and not a folder for results; give another")
        if is_folder or are_several:
            return cls(tag, suffix or fallback, folder=path)
        if own not in suffixes and suffix:
            return cls(tag, file=path.with_name(path.name + suffix))
        if own not in suffixes:
            raise SettingError(
                f"-o {output} names no format that is written; end it with / for a folder, "
                f"or with one of {' '.join(suffixes)}"
            )
        if suffix and BY_SUFFIX.get(suffix, suffix) != BY_SUFFIX.get(own, own):
            raise SettingError(f"-o {output} and --format {extension} disagree; leave out --format")
        return cls(tag, file=path)

    def output(self, source: Source, label: str = "") -> Path:
        """Return the path of a result. Each of an input's several results has its `label` in its name."""
        if self.file:
            return self.file.with_name(stem_of(self.file) + label + suffix_of(self.file))
        suffix = self.suffix or default_suffix(source.path if is_one_image(source.path) else source.name)
        keeps_ome = self.suffix and suffix_of(source.name).lower().startswith(".ome") and suffix[:4] != ".ome"
        stem = source.name.stem if keeps_ome else stem_of(source.name)
        if self.folder:
            return self.folder / source.name.with_name(f"{stem}{label}{suffix}")
        return source.path.with_name(f"{stem}{label}.{self.tag}{suffix}")


def check_output(path: Path, overwrite: bool) -> None:
    """Refuse, before the work that leads to it, an output that cannot be written."""
    (check_store_free if is_store_name(path) else check_free)(path, overwrite)
    if bart.is_bart(path):
        check_free(bart.header_of(path), overwrite)
    nearest = next(folder for folder in path.absolute().parents if os.path.lexists(folder))
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: {nearest} is read-only; choose another folder with -o")


def discard_unfinished(path: Path | None) -> None:
    """Remove what a killed process had written of an output, by starting on it again and giving up."""
    if path and os.path.isdir(path.parent) and not is_store_name(path):
        with suppress(InputError), written(path, overwrite=True):
            raise InputError


def _are_several(arguments: Sequence[str], named_like_image: bool) -> bool:
    """A folder or a pattern counts as several inputs however many files it has today."""
    first = arguments[0]
    is_pattern = not os.path.lexists(first) and any(mark in first for mark in "*?[")
    return (
        len(arguments) > 1
        or (os.path.isdir(first) and not is_one_image(Path(first)))
        or (is_pattern and not named_like_image)
    )
