"""The command's options, in the groups that its help shows. Settings come from the tables in `tvcli.options`."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import click

from tvcli.options import HANDLING, Option, Range, Switch
from tvcli.solvers.registry import MODELS, SOLVERS

Completer = Callable[[click.Context, click.Parameter, str], list[Any]]

_METAVARS = {
    "crop": "X,Y,W,H",
    "blur_from": "X,Y,W,H",
    "set": "KEY=VALUE",
    "format": "EXT",
    "missing": "SHARE",
    "smooth": "FACTOR",
    "amount": "SHARE",
    "dark": "N|FILE",
    "flat": "FILE",
    "no_data": "auto|none|VALUE",
    "axes": "ZYX",
    "voxel": "XY[,Z]",
}
_NAMES: dict[str, Mapping[str, Any]] = {"model": MODELS, "solver": SOLVERS}


class Grouped(click.Option):
    """An option under a heading."""

    heading = "Options"


def group(heading: str, *options: Grouped) -> list[click.Parameter]:
    for option in options:
        option.heading = heading
    return list(options)


def settings(table: Mapping[str, Option], names: str) -> list[Grouped]:
    """Make click options that pass their text on, to be checked by the table. Those not given are None."""
    return [_from_table(table[name]) for name in names.split()]


def _from_table(option: Option) -> Grouped:
    name, takes, text = option.name, option.takes, option.help
    flags = ["-r", option.flag] if name == "recursive" else [option.flag]
    if isinstance(takes, Switch):
        return Grouped(flags, is_flag=True, default=None, help=text)
    words: Iterable[str] = takes if isinstance(takes, tuple) else _NAMES.get(name, ())
    metavar = _METAVARS.get(name, name.upper())
    if isinstance(takes, tuple):
        metavar = "|".join(takes)
    elif name in _NAMES:
        metavar, text = "NAME", f"{text}: {', '.join(words)}"
    elif isinstance(takes, Range) and name not in _METAVARS:
        metavar = "N" if takes.whole or name == "max_pixels" else "X"
    if option.default is not None and name not in ("smooth", "amount"):  # whose help says what 1 is
        text += f" [default: {option.default}]"
    complete = complete_file if name in ("blur", "dark", "flat") else _among(lambda: words)
    return Grouped(flags, metavar=metavar, help=text, multiple=name == "set", shell_complete=complete)


def _among(words: Callable[[], Iterable[str]]) -> Completer:
    def complete(context: click.Context, parameter: click.Parameter, typed: str) -> list[Any]:
        earlier, comma, last = typed.rpartition(",")
        return [earlier + comma + word for word in words() if word.startswith(last)]

    return complete


def complete_file(context: click.Context, parameter: click.Parameter, typed: str) -> list[Any]:
    return path().shell_complete(context, parameter, typed)


def complete_preset(context: click.Context, parameter: click.Parameter, typed: str) -> list[Any]:
    from tvcli.files.presets import preset_names

    return _among(preset_names)(context, parameter, typed) or path().shell_complete(context, parameter, typed)


def path(kind: type = str) -> click.Path:
    """A name that the shell completes, and that click leaves to us to check."""
    return click.Path(readable=False, path_type=kind)


def inputs(metavar: str = "INPUT...") -> click.Argument:
    return click.Argument(["inputs"], nargs=-1, required=True, metavar=metavar, type=path())


def file_option(flag: str, text: str, metavar: str = "FILE") -> Grouped:
    return Grouped([flag], type=path(Path), metavar=metavar, help=text)


def preset() -> Grouped:
    text = "Settings from a TOML file, or from one of `tvrestore presets`"
    return Grouped(["--preset"], metavar="NAME|FILE", help=text, shell_complete=complete_preset)


def output(text: str) -> Grouped:
    return Grouped(["-o", "--output"], type=path(), metavar="PATH", help=text)


def overwrite() -> Grouped:
    return Grouped(["--overwrite"], is_flag=True, help="Replace files that exist")


def outputs(example: str) -> list[click.Parameter]:
    where = output(f"A file, a folder or -; by default {example} beside it")
    return group(
        "Output", where, *settings(HANDLING, "format depth quality"), overwrite(), *settings(HANDLING, "skip_existing")
    )


def reading(*more: Grouped) -> list[click.Parameter]:
    return group("Reading the input", *settings(HANDLING, "axes voxel series as_stack"), *more)


def many(crop: bool = True) -> list[click.Parameter]:
    scheduler = Grouped(["--scheduler"], metavar="ADDRESS", help="Run on this Dask cluster, with shared files")
    names = "recursive jobs crop max_pixels" if crop else "recursive jobs max_pixels"
    return group("Many or large", *settings(HANDLING, names), scheduler)


def report() -> Grouped:
    text = "A page to judge the results by, FILE.html; or FILE.csv, FILE.json"
    return Grouped(["--report", "reports"], type=path(Path), metavar="FILE", multiple=True, help=text)


def json(item: str) -> Grouped:
    return Grouped(["--json", "as_json"], is_flag=True, help=f"Print one line of JSON for each {item}")


def messages() -> list[Grouped]:
    return [
        json("input"),
        Grouped(["-q", "--quiet"], is_flag=True, help="Print errors only, and any results asked for"),
        Grouped(["-v", "--verbose"], is_flag=True, help="Print every setting, timings, and tracebacks"),
    ]
