"""The CSV report: one row for each file, made to be opened in a spreadsheet."""

import csv
import math
from pathlib import Path
from typing import Any, TextIO

from tvcli.reports.outcome import FORMAT_VERSION, Outcome
from tvcli.reports.wording import METRICS, printable
from tvcli.reports.writing import Reports

_SETTINGS = ("blur", "noise", "boundary", "model", "solver", "mu", "epsilon")


def write(reports: Reports, file: TextIO, path: Path) -> None:
    file.write("\ufeff")  # without it, Excel does not read UTF-8
    # Text is quoted so that a spreadsheet that splits at semicolons finds no formula inside it either.
    rows = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    csv.writer(file).writerow(_row(Outcome("")))
    rows.writerows(map(_cell, _row(outcome).values()) for outcome in reports)


def _row(outcome: Outcome) -> dict[str, Any]:
    return {
        "input": outcome.input,
        "output": outcome.output,
        "reference": outcome.reference,
        "status": outcome.status,
        **{name: (outcome.after or {}).get(name) for name in METRICS},
        **{f"{name}_before": (outcome.before or {}).get(name) for name in METRICS},
        **{name: outcome.settings.get(name) for name in _SETTINGS},
        "iterations": outcome.iterations,
        "converged": None if outcome.converged is None else str(outcome.converged).lower(),
        "seconds": outcome.seconds.get("total"),
        "notices": " | ".join(outcome.notices),
        "error": outcome.error,
        "format_version": FORMAT_VERSION,
        "effect": outcome.effect,
        "change": outcome.change,
        "doubts": " | ".join(outcome.doubts),
        "smooth": outcome.settings.get("smooth"),
    }


def _cell(value: Any) -> str | float:
    if isinstance(value, int | float) and math.isfinite(value):
        return float(f"{value:.7g}") if isinstance(value, float) else value
    text = "" if value is None else printable(str(value))
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text
