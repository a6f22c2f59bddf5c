"""Presets: TOML files whose keys are options. One preset serves `degrade` and the restoring commands alike."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli

from tvcli.errors import InputError, SettingError
from tvcli.files.reading import read_text
from tvcli.options import DEGRADING, HANDLING, RESTORING, Option, Range, unknown_name

FORMAT_VERSION = 1

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the presets inside the package; a checkout has them beside it.
_SHIPPED = _PACKAGE / "presets" if (_PACKAGE / "presets").is_dir() else _PACKAGE.parent / "presets"
_KEYS = {**DEGRADING, **RESTORING, **HANDLING}
_OPEN_BORDERS = ("free", "reflect")
# A kernel written out, in the matrix of a cross-channel blur.
_DEEPEST = 6


@dataclass(frozen=True)
class Preset:
    path: Path
    description: str
    values: Mapping[str, Any]

    def among(self, options: Mapping[str, Option]) -> dict[str, Any]:
        """Return the values that one command takes. `free` and `reflect` borders stand for each other."""
        values = {key: value for key, value in self.values.items() if key in options}
        if values.get("boundary") in _OPEN_BORDERS:
            values["boundary"] = options["boundary"].default
        return values


def preset_names() -> list[str]:
    """Return the names of the presets that ship with the package."""
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def read_preset(name: str | os.PathLike[str]) -> Preset:
    """Read a shipped preset by name, or a file."""
    path = Path(name)
    if name in preset_names():
        path = _SHIPPED / f"{name}.toml"
    elif not path.suffix and len(path.parts) <= 1 and not os.path.isfile(path):
        raise unknown_name("--preset", str(name), preset_names())
    try:
        table = tomli.loads(read_text(path))
    except InputError as error:
        raise SettingError(f"--preset: {error}") from None
    except (ValueError, RecursionError) as error:
        raise SettingError(f'{path} is not valid TOML: {error}. Write lines such as blur = "G(7,5)"') from None
    if not _is_shallow(table, _DEEPEST):
        raise SettingError(f'{path} nests its values deeper than any setting does; write lines such as blur = "G(7,5)"')
    table = {key.replace("-", "_"): value for key, value in table.items()}
    version = Range(1, whole=True).read(stated := table.pop("format_version", FORMAT_VERSION))
    if version is None:
        raise SettingError(f"{path} has the unknown format_version {stated!r}; write format_version = {FORMAT_VERSION}")
    if version > FORMAT_VERSION:
        raise SettingError(f"{path} has format_version {version}, which this release cannot read; upgrade tvrestore")
    description = str(table.pop("description", ""))
    for key, value in table.items():
        if key not in _KEYS:
            raise unknown_name(f"{path}, key", key, sorted([*_KEYS, "description"]))
        if not (key == "boundary" and value in _OPEN_BORDERS):
            table[key] = _KEYS[key].read(value, f"{path}: {key}")
    return Preset(path, description, table)


def _is_shallow(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return True
    inner = value.values() if isinstance(value, dict) else value
    return levels > 0 and all(_is_shallow(each, levels - 1) for each in inner)
