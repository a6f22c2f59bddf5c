"""Curves scaled to a unit square, with round ticks: what the terminal and HTML both draw."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tvcli.reports.outcome import Outcome

Point = tuple[float, float]
History = Sequence[Mapping[str, float]]

_MOST_POINTS = 80
_LABELS = {"psnr": "PSNR, dB", "objective": "objective", "change": "relative change", "value": "value"}


@dataclass(frozen=True)
class Axis:
    """`low` and `high` are logarithms on a logarithmic axis."""

    label: str
    low: float
    high: float
    logarithmic: bool

    @classmethod
    def over(cls, label: str, values: Sequence[float]) -> "Axis":
        """Span the values; logarithmically if they are positive, not decibels or counts, and two decades apart."""
        low, high = min(values), max(values)
        if logarithmic := low > 0 and high > 100 * low and label not in ("iteration", "value", _LABELS["psnr"]):
            low, high = math.log10(low), math.log10(high)
        margin = 0.03 * (high - low) if high - low > 1e-6 * abs(high) else 0.01 * abs(high) or 1
        return cls(label, low - margin, high + margin, logarithmic)

    def place(self, value: float) -> float:
        """Return where a value falls, from 0 to 1."""
        if self.logarithmic:
            value = math.log10(value)
        return (value - self.low) / (self.high - self.low)

    def ticks(self) -> list[tuple[float, str]]:
        """Return the place and the text of a few round values."""
        rough = (self.high - self.low) / 6
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        if self.logarithmic or self.label == "iteration":
            step = math.ceil(step)
        marks = [count * step for count in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]
        values = [10.0**mark for mark in marks] if self.logarithmic else marks
        return [(self.place(value), f"{value:g}") for value in values]


@dataclass(frozen=True)
class Chart:
    """Each curve's points run from (0, 0) at the bottom left to (1, 1)."""

    x: Axis
    y: Axis
    curves: Mapping[str, Sequence[Point]]


def convergence(history: History) -> list[Chart]:
    """Return the charts of one solve against its iterations. A network's single pass has none."""
    if len(history) < 2:
        return []
    keys = ("psnr" if "psnr" in history[-1] else "objective", "change")
    charts = (_chart("iteration", key, {"": _points(history, "iteration", key)}) for key in keys)
    return [chart for chart in charts if chart]


def profile(values: Sequence[float]) -> Chart | None:
    """Return the chart of a signal."""
    return _chart("sample", "value", {"": [point for point in enumerate(values) if math.isfinite(point[1])]})


def race(outcomes: Sequence[Outcome]) -> Chart | None:
    """Return several solvers' quality against time: PSNR if there is a reference, else the objective."""
    key = "psnr" if any(outcome.after for outcome in outcomes) else "objective"
    curves = {str(outcome.solver): _points(outcome.history, "seconds", key) for outcome in outcomes}
    if key == "psnr":
        # The first steps of some solvers are far worse than the input, and would flatten the rest.
        scores = [scores["psnr"] for outcome in outcomes for scores in (outcome.before, outcome.after) if scores]
        curves = {name: [point for point in curve if point[1] > min(scores) - 1] for name, curve in curves.items()}
    return _chart("seconds", key, curves)


def _points(history: History, x: str, y: str) -> list[Point]:
    steps = [step for step in history if math.isfinite(step.get(y, math.nan))]
    # The early steps move most, so they are thinned least.
    picks = sorted({round((len(steps) - 1) * (index / _MOST_POINTS) ** 2) for index in range(_MOST_POINTS + 1)})
    return [(steps[pick][x], steps[pick][y]) for pick in picks] if steps else []


def _chart(x_label: str, key: str, curves: Mapping[str, Sequence[Point]]) -> Chart | None:
    if not (points := [point for curve in curves.values() for point in curve]):
        return None
    x, y = Axis.over(x_label, [point[0] for point in points]), Axis.over(_LABELS[key], [point[1] for point in points])
    return Chart(x, y, {name: [(x.place(a), y.place(b)) for a, b in curve] for name, curve in curves.items() if curve})
