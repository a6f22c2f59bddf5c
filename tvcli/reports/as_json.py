"""The JSON report: the fields of `--json`, the convergence history and any residual picture, for each file."""

from pathlib import Path
from typing import TextIO

from tvcli import __version__
from tvcli.reports.outcome import FORMAT_VERSION, strict_json
from tvcli.reports.writing import Reports


def write(reports: Reports, file: TextIO, path: Path) -> None:
    head = {"format_version": FORMAT_VERSION, "tvrestore": __version__, "command": reports.command_line}
    file.write(strict_json(head).removesuffix("}") + ', "files": [')
    for index, outcome in enumerate(reports):
        more = {"history": outcome.history, "residual": outcome.residual}
        file.write((",\n" if index else "\n") + strict_json(outcome.fields() | more))
    file.write("\n]}\n")
