"""The HTML report: one file that needs no network."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import chain, groupby
from typing import Any, TextIO

from jinja2 import Environment, PackageLoader, StrictUndefined

from tvcli import __version__
from tvcli.reports import charts, wording
from tvcli.reports.outcome import FORMAT_VERSION, Outcome
from tvcli.reports.writing import Reports


def write(reports: Reports, file: TextIO) -> None:
    environment = Environment(
        loader=PackageLoader("tvcli.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"printable": wording.printable, "sort_key": _sort_key, "short": wording.setting_text}
    environment.globals |= {"charts": charts, "wording": wording, "command": reports.command}
    counts: Counter[str] = Counter()
    has_metrics = False
    for outcome in reports:
        counts[outcome.status] += 1
        has_metrics |= outcome.after is not None
    failures_first = chain(
        (entry for entry in enumerate(reports) if entry[1].status == "failed"),
        (entry for entry in enumerate(reports) if entry[1].status != "failed"),
    )
    page = environment.get_template("report.html").generate(
        version=__version__,
        format_version=FORMAT_VERSION,
        command_line=reports.command_line,
        count=counts.total(),
        tally=wording.tally(counts),
        has_metrics=has_metrics,
        overview=failures_first,
        races=_races(reports),
        outcomes=reports,
    )
    file.writelines(page)


def _races(reports: Reports) -> Iterator[list[Outcome]]:
    for _, outcomes in groupby((outcome for outcome in reports if outcome.solver), lambda outcome: outcome.input):
        yield list(outcomes)


def _sort_key(value: Any) -> str:
    """Return a number as JavaScript reads it, or nothing."""
    if value is None or math.isnan(value):
        return ""
    return str(value).replace("inf", "Infinity")
