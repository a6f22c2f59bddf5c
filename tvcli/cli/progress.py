"""The progress display: files done, files running and time left. Only a terminal gets one."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

from tvcli.cli import terminal
from tvcli.reports.wording import printable

if TYPE_CHECKING:
    from rich.progress import TaskID

_MOST_ROWS = 8


class Display:
    """Shows nothing."""

    def observe(self, number: int, stage: str, share: float) -> None:
        """Note how far a job is. Any thread may call this."""

    @contextmanager
    def finishing(self, number: int) -> Iterator[None]:
        """Count a job as ended, and keep out of the way of what the block prints."""
        yield


class _Bars(Display):
    def __init__(self, names: Mapping[int, str]) -> None:
        from rich import progress
        from rich.console import Console
        from rich.table import Column

        def text(field: str, share: int) -> progress.TextColumn:
            column = Column(no_wrap=True, overflow="ellipsis", max_width=terminal.width() // share)
            return progress.TextColumn(f"{{task.fields[{field}]}}", markup=False, table_column=column)

        self.bars = progress.Progress(
            text("name", 3),
            progress.BarColumn(bar_width=min(30, terminal.width() // 4)),
            text("stage", 3),
            progress.TimeRemainingColumn(compact=True) if len(names) > 1 else progress.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            speed_estimate_period=3600,
        )
        self._names, self._ended = names, 0
        self._rows: dict[int, TaskID] = {}
        self._all = self.bars.add_task("", total=len(names), visible=len(names) > 1, name="", stage="time left")
        self._count()

    def observe(self, number: int, stage: str, share: float) -> None:
        if number not in self._rows and len(self._rows) < _MOST_ROWS:
            self._rows[number] = self.bars.add_task("", total=1, name=printable(self._names[number]), stage=stage)
        if number in self._rows:
            self.bars.update(self._rows[number], completed=min(share, 0.999), stage=stage)

    @contextmanager
    def finishing(self, number: int) -> Iterator[None]:
        if number not in self._names:
            yield
            return
        if number in self._rows:
            self.bars.remove_task(self._rows.pop(number))
        self._ended += 1
        self._count()
        self.bars.stop()
        yield
        self.bars.start()

    def _count(self) -> None:
        self.bars.update(self._all, completed=self._ended, name=f"{self._ended:,} of {len(self._names):,} files")


@contextmanager
def display(names: Mapping[int, str], quiet: bool) -> Iterator[Display]:
    """Show the progress of the jobs with these numbers and names."""
    if quiet or not names or not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        yield Display()
        return
    shown = _Bars(names)
    with shown.bars:
        yield shown
