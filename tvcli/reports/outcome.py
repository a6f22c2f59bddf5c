"""What became of one input: the value that the terminal and every report show."""

import json
from dataclasses import dataclass, field
from typing import Any, Literal

from tvcli.errors import Doubt, Remark

FORMAT_VERSION = 1

Metrics = dict[str, float]


@dataclass
class Outcome:
    """Filled in as the work goes, so a failure keeps what was learnt before it.

    Attributes:
        before, after: The metrics of the input and of the result. `compare` has `after` alone.
        solver: The solver's name, when several are compared on this input.
        smooth: The same for factors of `--smooth`.
        wrong_usage: The failure lies in the options, not in the file.
        trace: The traceback of an unexpected failure.
        account: What `summary` says, in a user's words.
        effect: The word of an `Effect`, if an image was restored.
        change: The root mean square of the result less the input, over the input's range.
        doubts, remarks: Those of the `notices` that make the result worth a look, and those that call for nothing.
        check: See `Result`. It has the side of a pixel too, as `pixel_um`, if that is known.
        residual: A data URL of the residual of deconvolved counts, for the JSON and HTML reports.
        pictures: Data URLs for the HTML report.
        frames: See `Result`.
    """

    input: str
    output: str | None = None
    reference: str | None = None
    solver: str | None = None
    smooth: float | None = None
    status: Literal["done", "skipped", "failed"] = "done"
    error: str | None = None
    notices: list[str] = field(default_factory=list)
    summary: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    iterations: int | None = None
    converged: bool | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    before: Metrics | None = None
    after: Metrics | None = None
    history: list[dict[str, float]] = field(default_factory=list)
    wrong_usage: bool = False
    trace: str | None = None
    pictures: dict[str, Any] = field(default_factory=dict)
    account: list[str] = field(default_factory=list)
    effect: str | None = None
    change: float | None = None
    doubts: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    check: dict[str, Any] | None = None
    residual: str | None = None
    frames: list[dict[str, Any]] | None = None

    @property
    def variant(self) -> str | None:
        """What sets it apart from the other outcomes of its input, if there are any."""
        return self.solver if self.smooth is None else f"--smooth {self.smooth:g}"

    @property
    def label(self) -> str:
        return f"{self.input} with {self.variant}" if self.variant else self.input

    @property
    def warnings(self) -> list[str]:
        """The notices that are neither doubts nor remarks."""
        return [notice for notice in self.notices if notice not in (*self.doubts, *self.remarks)]

    def sort_notices(self) -> None:
        """Drop repeats, and note the kind of each, which its type would not carry through JSON."""
        self.notices = list(dict.fromkeys(self.notices))
        self.doubts = [notice for notice in self.notices if isinstance(notice, Doubt)]
        self.remarks = [notice for notice in self.notices if isinstance(notice, Remark)]

    def fail(self, message: str) -> "Outcome":
        """Mark the input as failed, with a message that names it."""
        self.status, self.output, self.effect = "failed", None, None
        self.error = message if message.startswith((f"{self.input} ", f"{self.input}:")) else f"{self.input}: {message}"
        return self

    def fields(self) -> dict[str, Any]:
        """Return the fields of a `--json` line."""
        return {
            "input": self.input,
            "output": self.output,
            "reference": self.reference,
            "status": self.status,
            "error": self.error,
            "notices": self.notices,
            "summary": self.summary,
            "settings": self.settings,
            "sources": self.sources,
            "iterations": self.iterations,
            "converged": self.converged,
            "seconds": self.seconds,
            "metrics": self.after,
            "metrics_before": self.before,
            "check": self.check,
            "effect": self.effect,
            "change": self.change,
            "doubts": self.doubts,
        } | ({"frames": self.frames} if self.frames else {})


def strict_json(value: Any) -> str:
    """Return one line of JSON, with null for the infinities and NaN that JSON lacks."""
    return json.dumps(json.loads(json.dumps(value, default=plain), parse_constant=lambda name: None))


def plain(value: Any) -> Any:
    """Return what `json` can write for a NumPy number or array, and text for anything else."""
    return value.tolist() if hasattr(value, "tolist") else str(value)
