"""Outcomes in the terminal: results on standard output, in the order of the inputs, and the rest on standard error."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from tvcli.batch.jobs import Job
from tvcli.cli.display import terminal
from tvcli.cli.program import FAILED, WRONG_USAGE
from tvcli.errors import counted
from tvcli.reports.outcome import Outcome, strict_json
from tvcli.reports.wording import METRICS, Tally, change_text, listed, settings_by_source

_LABEL = 10
# The most inputs that are named before a warning.
_MOST_NAMES = 3


class Results:
    def __init__(self, command: str, jobs: Sequence[Job], as_json: bool, quiet: bool, verbose: bool) -> None:
        self._command, self._jobs = command, jobs
        self._as_json, self._quiet, self._verbose = as_json, quiet, verbose
        self._waiting: dict[int, Outcome] = {}
        self._tally = Tally()
        self._failures: list[str] = []
        self._doubted: list[str] = []
        # For each warning that waits for the end of a run: the inputs that it is about.
        self._warned: dict[str, list[str]] = {}
        self._racers: list[Outcome] = []
        self._status = 0

    def add(self, number: int, outcome: Outcome) -> None:
        """Show an outcome as soon as those before it are shown."""
        self._waiting[number] = replace(outcome, pictures={}, history=outcome.history if outcome.solver else [])
        while (turn := self._tally.total) in self._waiting:
            self._show(self._waiting.pop(turn))

    @contextmanager
    def telling_warnings(self) -> Iterator[None]:
        """However the block ends, print each warning that waited, once, with the inputs that it is about."""
        try:
            yield
        finally:
            with suppress(OSError):
                for warning, names in self._warned.items():
                    terminal.warn(f"{_some_of(names)}: {warning}")

    def close(self) -> int:
        """Sum up a run of several files, and return the exit status."""
        if len(self._jobs) > 1 and (self._failures or not (self._quiet or self._command == "compare")):
            _heading(self._tally.text(), self._failures)
            if self._doubted and not self._quiet:
                _heading(f"{len(self._doubted):,} worth a look", self._doubted)
        return self._status

    def _show(self, outcome: Outcome) -> None:
        name = outcome.label
        if self._as_json:
            terminal.say_exactly(strict_json(outcome.fields()))
        elif self._command == "compare":
            self._scores(outcome)
        elif outcome.solver:
            self._race(outcome)
        elif outcome.status == "done" and not self._quiet:
            self._account(outcome)
        self._tally.add(outcome)
        if not self._quiet:
            self._notices(outcome)
            if outcome.status == "skipped" and (self._verbose or len(self._jobs) == 1):
                terminal.remark(f"{name} is skipped, as {outcome.output} exists")
        if outcome.doubts and not outcome.error:
            self._doubted.append(name)
        if outcome.error:
            if self._verbose and outcome.trace:
                sys.stderr.write(outcome.trace)
            terminal.complain(outcome.error)
            self._failures.append(name)
            self._status = max(self._status, WRONG_USAGE if outcome.wrong_usage else FAILED)

    def _notices(self, outcome: Outcome) -> None:
        """A doubt is about one picture. In a folder, other warnings tend to repeat, so they wait to be told once."""
        for notice in outcome.notices:
            if notice in outcome.remarks:
                if self._verbose:
                    terminal.remark(f"{outcome.label}: {notice}")
            elif notice in outcome.doubts or self._verbose or len(self._jobs) == 1:
                terminal.warn(f"{outcome.label}: {notice}")
            else:
                self._warned.setdefault(notice, []).append(outcome.label)

    def _scores(self, outcome: Outcome) -> None:
        if outcome.after:
            scores = (f"{m.label} {m.text(outcome.after[key])}{m.unit}" for key, m in METRICS.items())
            terminal.say(f"{outcome.input}: {', '.join(scores)}", 2)

    def _race(self, outcome: Outcome) -> None:
        """Gather the solvers of one input, and show them together after the last."""
        self._racers.append(outcome)
        following = self._tally.total + 1
        if following < len(self._jobs) and str(self._jobs[following].source) == outcome.input:
            return
        from tvcli.cli.display.race import show_race

        for racer in self._racers:
            if self._verbose and racer.status == "done":
                self._account(racer)
        show_race(self._racers)
        self._racers = []

    def _account(self, outcome: Outcome) -> None:
        terminal.say(f"{outcome.input} -> {outcome.output}", 2, bold=True)
        if self._verbose or not outcome.account:
            self._details(outcome)
            return
        *found, done = outcome.account
        if outcome.change:
            done += f", a change of {change_text(outcome.change)}"
        for line in (*found, f"{done}; took {outcome.seconds['total']:.1f} s"):
            terminal.say(f"  {line}", 4)
        if outcome.before and outcome.after:
            terminal.say(
                "  " + ", ".join(f"{METRICS[key].label} {_change(outcome, key)}" for key in ("psnr", "ssim")), 4
            )

    def _details(self, outcome: Outcome) -> None:
        for line in outcome.summary:
            terminal.say(f"  {line}", 4)
        for source, settings in settings_by_source(outcome).items():
            _row(source, listed(settings))
        if outcome.iterations is not None:
            parts = ", ".join(f"{name} {seconds:.2f} s" for name, seconds in outcome.seconds.items() if name != "total")
            took = f"{counted(outcome.iterations, 'iteration')}, {outcome.seconds['total']:.2f} s"
            _row("took", f"{took} ({parts})")
        if outcome.before and outcome.after:
            for key, metric in METRICS.items():
                _row(metric.label.replace("relative", "rel."), _change(outcome, key))


def _heading(text: str, names: Sequence[str]) -> None:
    terminal.remark(f"{text}:" if names else text)
    for name in names:
        terminal.remark(f"  {name}")


def _some_of(names: Sequence[str]) -> str:
    if len(names) <= _MOST_NAMES:
        return ", ".join(names)
    return f"{', '.join(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES:,} more (-v names each)"


def _change(outcome: Outcome, key: str) -> str:
    assert outcome.before
    assert outcome.after
    metric = METRICS[key]
    return f"{metric.text(outcome.before[key])} -> {metric.text(outcome.after[key])}{metric.unit}"


def _row(label: str, text: str) -> None:
    terminal.say(f"  {label:{_LABEL}} {text}", _LABEL + 3)
