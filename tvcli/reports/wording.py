"""How settings and metrics are put into words, in the terminal and in HTML alike."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from tvcli.errors import counted
from tvcli.reports.outcome import Outcome


class Metric(NamedTuple):
    label: str
    digits: int
    unit: str = ""

    def text(self, value: float) -> str:
        return f"{value:.{self.digits}f}"


METRICS = {
    "snr": Metric("SNR", 2, " dB"),
    "psnr": Metric("PSNR", 2, " dB"),
    "ssim": Metric("SSIM", 4),
    "relative_error": Metric("relative error", 4),
}
OBJECTIVES_DIFFER = "Objectives compare only between solvers of one problem; --reference compares any by PSNR."

# For each effect, as JSON names it: the words for one picture, and for several.
EFFECTS = {
    "deblurred": ("deblurred", "deblurred"),
    "denoised": ("denoised", "denoised"),
    "filled": ("filled in", "filled in"),
    "merged": ("merged", "merged"),
    "reconstructed": ("reconstructed", "reconstructed"),
    "unchanged": ("left as it was", "left as they were"),
}

_STATUSES = ("done", "skipped", "failed")
_SOURCES = ("given", "preset", "record", "estimate", "default")


def printable(text: str) -> str:
    """Spell out control characters and undecodable bytes, which a file name may hold."""
    return "".join(
        ascii(letter)[1:-1] if letter < " " or "\x7f" <= letter <= "\x9f" or "\ud800" <= letter <= "\udfff" else letter
        for letter in text
    )


def setting_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e3 <= value < 1e9 else f"{value:.4g}"
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def settings_by_source(outcome: Outcome) -> dict[str, dict[str, str]]:
    """Return the option name and the value of each setting that was used, under its source."""
    grouped: dict[str, dict[str, str]] = {source: {} for source in _SOURCES}
    for name, value in outcome.settings.items():
        if value is not None:
            grouped[outcome.sources.get(name, "default")][name.replace("_", "-")] = setting_text(value)
    return {source: settings for source, settings in grouped.items() if settings}


def check_rows(check: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return a label and a value for each figure of a check."""
    labels = {
        "prediction": "Error on left-out samples, over a plain filter's",
        "misfit": "Residual over the noise",
        "structure": "Structure in the residual",
        "unexplained": "Share of the fine detail that the blur leaves unexplained",
        "applied": "Share of the correction that stood",
    }
    rows = [(label, f"{check[name]:.2f}") for name, label in labels.items() if check.get(name) is not None]
    for when in ("before", "after"):
        if period := check.get(f"resolution_{when}"):
            length = f"{period * check['pixel_um']:.3g} µm" if "pixel_um" in check else f"{period:.1f} pixels"
            rows.append((f"Resolution {when}, by ring correlation", length))
    return rows


def listed(settings: Mapping[str, str]) -> str:
    return ", ".join(f"{name} {value}" for name, value in settings.items())


def first_clause(notice: str) -> str:
    """Return a notice without its remedy."""
    return notice.partition("; ")[0]


def change_text(change: float) -> str:
    """Return a share as a percentage, to two digits."""
    return f"{float(f'{100 * change:.2g}'):g}%"


class Tally:
    """The outcomes of a run, counted by their status and their effect."""

    def __init__(self) -> None:
        self.statuses: Counter[str] = Counter()
        self.effects: Counter[str] = Counter()
        self.doubted = 0

    def add(self, outcome: Outcome) -> None:
        self.statuses[outcome.status] += 1
        if outcome.effect:
            self.effects[outcome.effect] += 1
            self.doubted += bool(outcome.doubts)

    @property
    def total(self) -> int:
        return self.statuses.total()

    def text(self) -> str:
        """Return a line such as `5 done (3 deblurred, 2 left as they were), 1 failed`."""
        parts = {status: f"{self.statuses[status]:,} {status}" for status in _STATUSES if self.statuses[status]}
        if effects := [counted(self.effects[name], *words) for name, words in EFFECTS.items() if self.effects[name]]:
            parts["done"] += f" ({', '.join(effects)})"
        return ", ".join(parts.values())


def race_table(outcomes: Sequence[Outcome]) -> list[list[str]]:
    """Return the headings, then a row for each solver that ran on one input. Seconds are those of iterating."""
    scores = ["psnr", "ssim"] if any(outcome.after for outcome in outcomes) else []
    rows = [["solver", "model", "iterations", "seconds", *([METRICS[key].label for key in scores] or ["objective"])]]
    for outcome in outcomes:
        if outcome.status != "done":
            rows.append([str(outcome.solver), outcome.status, *[""] * (len(rows[0]) - 2)])
            continue
        last = outcome.history[-1] if outcome.history else {}
        quality = [METRICS[key].text(outcome.after[key]) if outcome.after else "" for key in scores]
        effort = [str(outcome.iterations), f"{last.get('seconds', 0):.3f}"]
        objective = f"{last['objective']:.6g}" if "objective" in last else ""
        rows.append([str(outcome.solver), outcome.settings["model"], *effort, *(quality or [objective])])
    return rows
