"""The errors and notices that users see. Each error names the file or option, the cause and the remedy."""

import sys


class Remark(str):
    """A notice that calls for no action. Reports hold it, and the terminal shows it under -v."""


class Doubt(str):
    """A notice that a result may be wrong or unfinished, and so is worth a look."""


def counted(count: int, one: str, several: str = "") -> str:
    """Return a number with the words that follow it, as in `1 pixel is`, `2 pixels are` or `2 files`."""
    return f"1 {one}" if count == 1 else f"{count:,} {several or one + 's'}"


class TvrestoreError(Exception):
    """Base of every error that is shown as a message instead of a traceback."""


class SettingError(TvrestoreError, ValueError):
    """An option, spec or preset is wrong, whatever the input. The command exits 2."""


class InputError(TvrestoreError, ValueError):
    """One input cannot be read, restored or written. The command exits 1."""


class DivergenceError(TvrestoreError, ArithmeticError):
    """A solver's iterates grew without bound. The command exits 1."""


def missing_extra(user: str, extra: str) -> InputError:
    """Return the error for an extra that `user` needs. Its command names the libraries, as no index has us."""
    import shlex
    from importlib import metadata, util

    try:
        lines = [line.partition(";") for line in metadata.requires("tvrestore") or ()]
    except metadata.PackageNotFoundError:
        lines = []
    wanted = [library.strip() for library, _, marker in lines if extra in marker.replace("'", '"').split('"')]
    has_pip = util.find_spec("pip") is not None
    installer = [sys.executable, "-m", "pip", "install"] if has_pip else ["uv", "pip", "install", "-p", sys.executable]
    command = shlex.join([*installer, *(wanted or [f".[{extra}]"])])
    command = command.replace("'", '"') if sys.platform == "win32" else command
    return InputError(f"{user} needs the extra '{extra}'; install it with: {command}")
