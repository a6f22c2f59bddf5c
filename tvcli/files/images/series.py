"""Which image to read from a file that holds several."""

from collections.abc import Sequence
from pathlib import Path

from tvcli.errors import InputError

_MOST_LISTED = 8


class NoSuchSeriesError(InputError):
    """`--series` is beyond the images of a file, which has `count`."""

    count = 0


def listed(names: Sequence[str]) -> str:
    entries = [f"{index} {name}".strip() for index, name in enumerate(names[:_MOST_LISTED])]
    return ", ".join([*entries, "..."] if len(names) > _MOST_LISTED else entries)


def chosen(path: Path, names: Sequence[str], series: int | None, default: int = 0) -> tuple[int, list[str]]:
    """Return the number of the image to read, and a notice if others are passed over unasked."""
    if not names:
        raise ValueError("it holds no image")
    if series is None:
        notice = f"only image {default} of {len(names)} is read; --series chooses among {listed(names)}"
        return default, [notice] if len(names) > 1 else []
    if series >= len(names):
        remedy = f"choose among {listed(names)}" if len(names) > 1 else "it holds one, so leave the option out"
        error = NoSuchSeriesError(f"{path} has no image for --series {series}; {remedy}")
        error.count = len(names)
        raise error
    return series, []
