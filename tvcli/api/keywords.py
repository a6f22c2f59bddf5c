"""The keywords that the functions share. An editor reads these types, and `help()` the signature made from them."""

import inspect
import os
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict, TypeVar, get_args

from numpy.typing import ArrayLike

from tvcli.options import DEGRADING, RESTORING, Option

Function = TypeVar("Function", bound=Callable[..., Any])
PresetName = str | os.PathLike[str] | None


class Solving(TypedDict, total=False):
    model: str | None
    solver: str | None
    mu: float | None
    epsilon: float | None
    noise: float | str | None
    tv: str | None
    boundary: str | None
    tol: float | None
    max_iter: int | None
    set: Mapping[str, Any] | None


class Reconstructing(Solving, total=False):
    smooth: float | None
    data_range: float | None


class Merging(Reconstructing, total=False):
    amount: float | None
    blur_from: Sequence[int] | None
    light: str | None
    kind: str | None
    dark: ArrayLike | os.PathLike[str] | None
    flat: ArrayLike | os.PathLike[str] | None
    no_data: float | str | None


class Restoring(Merging, total=False):
    axes: str | None
    voxel: float | Sequence[float] | str | None
    preset: PresetName
    reference: ArrayLike | None
    trace: bool


class Degrading(TypedDict, total=False):
    noise: float | str | None
    boundary: str | None
    light: str | None
    missing: float | None
    radial_lines: int | None
    coils: int | None
    acceleration: float | None
    seed: int | None
    data_range: float | None


# Where the command has no such option, or takes it in another form.
_OWN_HELP = {
    "set": "A dict of what only one model or solver has; `tvrestore solvers` lists the keys",
    "smooth": "2 is twice as smooth as the automatic choice",
    "blur_from": "Estimate the blur in the region (X, Y, W, H), and restore the whole picture",
    "axes": 'A letter for each axis, such as "ZYX"',
    "voxel": "Its sides in µm, as (XY, Z) or (Z, Y, X)",
    "preset": "The name or the file of a preset",
    "reference": "The original, which adds PSNR to the history",
    "trace": "Add the objective and the residual to the history, and the resolution to any check",
}
_PLACEHOLDER = "        **options\n"
_ENTRY = r"^ {8}(\w+, )*%s(, \w+)*:"
_WIDTH = 110


def with_keywords(function: Function) -> Function:
    """Spell out a function's `**options` in its signature, and in place of that line of its docstring."""
    *named, options = inspect.signature(function).parameters.values()
    (keywords,) = get_args(options.annotation)
    table, text = DEGRADING if keywords is Degrading else RESTORING, function.__doc__ or ""
    parameters = [each.replace(annotation=each.empty) for each in named]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=False if kind is bool else None)
        for name, kind in keywords.__annotations__.items()
    ]
    # Since Python 3.13 a docstring loses its common indentation.
    text = textwrap.indent(inspect.cleandoc(text), "    ").lstrip()
    unexplained = (each.name for each in parameters if not re.search(_ENTRY % each.name, text, re.M))
    function.__doc__ = text.replace(_PLACEHOLDER, "".join(_line(name, table) for name in unexplained))
    function.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return function


def _line(name: str, table: Mapping[str, Option]) -> str:
    option = table.get(name)
    text = _OWN_HELP.get(name) or table[name].help
    if option and isinstance(option.takes, tuple):
        text += f": {', '.join(option.takes)}"
    if option and option.default is not None:
        text += f". By default {option.default}"
    return textwrap.fill(f"{name}: {text}.", _WIDTH, initial_indent=" " * 8, subsequent_indent=" " * 12) + "\n"
