"""How an HTML report refers to the files of a run."""

import os
from pathlib import Path
from urllib.parse import quote_from_bytes

from tvcli.reports.outcome import Outcome

_SHOWN_BY_BROWSERS = {".jpg", ".jpeg", ".png", ".webp", ".avif", ".gif", ".bmp"}


def links_of(outcome: Outcome, report: Path, is_comparison: bool) -> tuple[str | None, str | None]:
    """Return the URLs of the files before and after, relative to the report, if a browser shows them rightly."""
    before, after = (outcome.reference, outcome.input) if is_comparison else (outcome.input, outcome.output)
    if not outcome.pictures.get("is_plain"):
        return None, None
    was_replaced = not is_comparison and before and after and os.path.realpath(before) == os.path.realpath(after)
    return None if was_replaced else _link(before, report), _link(after, report)


def _link(path: str | None, report: Path) -> str | None:
    if path is None or Path(path).suffix.lower() not in _SHOWN_BY_BROWSERS or not os.path.isfile(path):
        return None
    try:
        relative = os.path.relpath(path, report.parent)
    except ValueError:  # on another of Windows's drives
        return None
    return quote_from_bytes(os.fsencode(Path(relative).as_posix()))


def listed_path(path: str) -> str:
    """Return a path for a saved list, percent-encoded. No command may take it for an option."""
    return quote_from_bytes(os.fsencode(f"./{path}" if path.startswith("-") else path))
