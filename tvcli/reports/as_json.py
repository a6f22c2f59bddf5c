"""The JSON report: the fields of `--json` and the convergence history, for each file."""

from typing import TextIO

from tvcli import __version__
from tvcli.reports.outcome import FORMAT_VERSION, strict_json
from tvcli.reports.writing import Reports


def write(reports: Reports, file: TextIO) -> None:
    head = {"format_version": FORMAT_VERSION, "tvrestore": __version__, "command": reports.command_line}
    file.write(strict_json(head).removesuffix("}") + ', "files": [')
    for index, outcome in enumerate(reports):
        file.write((",\n" if index else "\n") + strict_json(outcome.fields() | {"history": outcome.history}))
    file.write("\n]}\n")
