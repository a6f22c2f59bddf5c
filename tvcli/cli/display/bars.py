"""The progress bars: files done, files running and time left."""

import shutil
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from rich.cells import cell_len
from rich.console import Console
from rich.live import Live
from rich.progress import BarColumn, Progress, Task, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Column
from rich.text import Text

from tvcli.cli.display import terminal
from tvcli.reports.wording import printable

_TIME_WIDTH = 8


class _Clock(TimeElapsedColumn):
    """A file shows the time that it has taken, and the whole run the time that it has left."""

    def render(self, task: Task) -> Text:
        if "is_whole" not in task.fields:
            return super().render(task)
        if not (task.completed and task.total and task.elapsed):
            return Text("-:--:--", "progress.remaining")
        left = round(max(task.fields["pace"] * task.total - task.elapsed, 0))
        return Text(f"{left // 3600}:{left // 60 % 60:02}:{left % 60:02}", "progress.remaining")


def _tail(name: str, width: int) -> str:
    """Shorten a path from the left, since its end tells the files apart."""
    if cell_len(name) <= width:
        return name
    return "…" + next((name[start:] for start in range(len(name)) if cell_len(name[start:]) < width), "")


class Bars:
    def __init__(self, names: Mapping[int, str]) -> None:
        room = terminal.width() - _TIME_WIDTH - 5  # three gaps, and room for the ^C that a terminal echoes
        name, stage = (
            min(max(len(f"{len(names):,}") * 2 + len(" of  files"), *map(cell_len, names.values())), room * 2 // 5),
            min(22, room // 3),
        )

        def text(field: str, width: int) -> TextColumn:
            return TextColumn(f"{{task.fields[{field}]}}", markup=False, table_column=Column(no_wrap=True, width=width))

        self._console = Console(stderr=True)
        columns = text("name", name), BarColumn(min(30, room - name - stage)), text("stage", stage), _Clock()
        self._table = Progress(*columns, console=self._console)
        self._names, self._name_width, self._ended, self._lock = names, name, 0, threading.Lock()
        self._rows: dict[int, TaskID] = {}
        self._whole = self._table.add_task(
            "", total=len(names), visible=len(names) > 1, name=self._count(), stage="time left", is_whole=True
        )
        self._live = self._shown()

    def observe(self, number: int, stage: str, share: float) -> None:
        """Note how far a job is. Any thread may call this."""
        with self._lock:
            if number not in self._rows and len(self._rows) < shutil.get_terminal_size().lines // 2:
                name = _tail(printable(self._names[number]), self._name_width)
                self._rows[number] = self._table.add_task("", total=1, name=name, stage=stage)
                self._live.refresh()  # or a quick job would end unseen
            if number in self._rows:
                self._table.update(self._rows[number], completed=min(share, 0.999), stage=stage)  # 1 stops its clock

    def finish(self, number: int) -> None:
        if number in self._rows:
            self._table.remove_task(self._rows.pop(number))
        if number in self._names:
            self._ended += 1
            pace = (self._table.tasks[0].elapsed or 0) / self._ended
            self._table.update(self._whole, completed=self._ended, name=self._count(), pace=pace)

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Keep out of the way of what the block prints."""
        with self._lock:
            self._live.stop()
            yield
            self._live = self._shown()

    def close(self) -> None:
        self._live.stop()

    def _count(self) -> str:
        return f"{self._ended:,} of {len(self._names):,} files"

    def _shown(self) -> Live:
        # A display that is started again would erase the lines printed since it stopped.
        live = Live(self._table, console=self._console, transient=True, redirect_stdout=False, redirect_stderr=False)
        live.start(refresh=True)
        return live
