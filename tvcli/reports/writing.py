"""The reports of one run. Outcomes wait on disk until its end, so memory does not grow with the number of files."""

import json
import shlex
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import IO

from tvcli.errors import SettingError
from tvcli.files.atomic import written
from tvcli.reports.outcome import Outcome, plain

_WRITERS = {".json": "as_json", ".csv": "as_csv", ".html": "as_html", ".htm": "as_html"}
# The longest side of the pictures in an HTML report of up to so many files.
_PREVIEWS = {4: 1600, 40: 800, 200: 400}
_SMALLEST_PREVIEW = 224


class Reports:
    """Iterating gives the outcomes in the order of the inputs."""

    def __init__(self, paths: Sequence[Path], command: str, arguments: Sequence[str]) -> None:
        for path in paths:
            if path.suffix.lower() not in _WRITERS:
                raise SettingError(f"--report {path} names no kind of report; end it with .json, .csv or .html")
        self.paths, self.command = paths, command
        self._kinds = {_WRITERS[path.suffix.lower()] for path in paths}
        self._arguments = arguments
        self._spool: IO[bytes] | None = None
        self._places: dict[int, int] = {}

    @property
    def command_line(self) -> str:
        """The command that repeats the run, over the files that it wrote."""
        words = list(self._arguments)
        if "--overwrite" not in words:
            words.insert(words.index("--") if "--" in words else len(words), "--overwrite")
        return shlex.join(["tvrestore", *words])

    @property
    def need_history(self) -> bool:
        return bool(self._kinds & {"as_json", "as_html"})

    def preview(self, files: int) -> int:
        """Return the size of the pictures to make for each of so many files, or 0 if none are shown."""
        side = next((side for most, side in _PREVIEWS.items() if files <= most), _SMALLEST_PREVIEW)
        return side if "as_html" in self._kinds else 0

    def add(self, number: int, outcome: Outcome) -> None:
        if not self.paths:
            return
        import tempfile

        self._spool = self._spool or tempfile.TemporaryFile()  # noqa: SIM115
        self._places[number] = self._spool.tell()
        self._spool.write(json.dumps(vars(outcome), default=plain).encode() + b"\n")

    def __iter__(self) -> Iterator[Outcome]:
        for _, place in sorted(self._places.items()):
            assert self._spool
            self._spool.seek(place)
            yield Outcome(**json.loads(self._spool.readline()))

    def write(self, overwrite: bool) -> None:
        for path in self.paths:
            writer = import_module(f"tvcli.reports.{_WRITERS[path.suffix.lower()]}")
            with (
                written(path, overwrite) as temporary,
                temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
            ):
                writer.write(self, file, path)

    def close(self) -> None:
        if self._spool:
            self._spool.close()
