"""The errors that users see. Each message names the file or option, the cause and the remedy."""


class TvrestoreError(Exception):
    """Base of every error that is shown as a message instead of a traceback."""


class SettingError(TvrestoreError, ValueError):
    """An option, spec or preset is wrong, whatever the input. The command exits 2."""


class InputError(TvrestoreError, ValueError):
    """One input cannot be read, restored or written. The command exits 1."""


class DivergenceError(TvrestoreError, ArithmeticError):
    """A solver's iterates grew without bound. The command exits 1."""
