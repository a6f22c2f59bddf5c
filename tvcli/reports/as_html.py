"""The HTML report: one file that needs no network."""

import math
import uuid
from collections.abc import Iterator
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from typing import Any, TextIO

from jinja2 import Environment, PackageLoader, StrictUndefined

from tvcli import __version__
from tvcli.errors import counted
from tvcli.reports import charts, wording
from tvcli.reports.links import links_of, listed_path
from tvcli.reports.outcome import FORMAT_VERSION, Outcome
from tvcli.reports.writing import Reports


def templates() -> Environment:
    """Return the templates, which escape all text."""
    return Environment(
        loader=PackageLoader("tvcli.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def write(reports: Reports, file: TextIO, path: Path) -> None:
    environment = templates()
    environment.filters |= {
        "printable": wording.printable,
        "sort_key": _sort_key,
        "short": wording.setting_text,
        "first_clause": wording.first_clause,
        "listed_path": listed_path,
    }
    environment.globals |= {"charts": charts, "wording": wording, "counted": counted, "command": reports.command}
    environment.globals["links_of"] = partial(links_of, report=path, is_comparison=reports.command == "compare")
    tally, has_metrics, inputs = wording.Tally(), False, set()
    for outcome in reports:
        tally.add(outcome)
        inputs.add(outcome.input)
        has_metrics |= outcome.after is not None
    failures_first = chain(
        (entry for entry in enumerate(reports) if entry[1].status == "failed"),
        (entry for entry in enumerate(reports) if entry[1].status != "failed"),
    )
    page = environment.get_template("report.html").generate(
        version=__version__,
        format_version=FORMAT_VERSION,
        # The marks of one run must not pass to the results of another.
        run=uuid.uuid4().hex,
        command_line=reports.command_line,
        tally=tally,
        has_metrics=has_metrics,
        has_one_input=len(inputs) == 1,
        sheet=failures_first,
        comparisons=_comparisons(reports),
        outcomes=reports,
    )
    file.writelines(page)


def _comparisons(reports: Reports) -> Iterator[list[tuple[int, Outcome]]]:
    """Yield the variants of each input that has several, with their numbers."""
    variants = ((number, outcome) for number, outcome in enumerate(reports) if outcome.variant)
    for _, entries in groupby(variants, lambda entry: entry[1].input):
        yield list(entries)


def _sort_key(value: Any) -> str:
    """Return a number as JavaScript reads it, or nothing."""
    if value is None or math.isnan(value):
        return ""
    return str(value).replace("inf", "Infinity")
