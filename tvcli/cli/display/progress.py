"""What is shown while work goes on. Only a terminal gets bars, and only then is rich loaded."""

import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from typing import TYPE_CHECKING

from tvcli.cli.display import terminal
from tvcli.core.runtime.engine import COMPILING

if TYPE_CHECKING:
    from tvcli.cli.display.bars import Bars

FIRST_RUN = "compiling for this machine, which takes some seconds; later runs start at once"


class Display:
    def __init__(self, quiet: bool, bars: "Bars | None" = None) -> None:
        self._quiet, self._bars = quiet, bars
        self._told_of_compiling = threading.Lock()  # taken once and for all, by the first thread that compiles

    def observe(self, number: int, stage: str, share: float) -> None:
        """Note how far a job is. Any thread may call this."""
        if stage == COMPILING and not self._quiet and self._told_of_compiling.acquire(blocking=False):
            with self._aside():
                terminal.remark(FIRST_RUN)
        if self._bars:
            self._bars.observe(number, stage, share)

    def warn(self, text: str) -> None:
        """Say why the run stands still. Even a quiet run does, or it would seem to hang."""
        with self._aside():
            terminal.warn(text)

    def finishing(self, number: int) -> AbstractContextManager[None]:
        """Count a job as ended, and keep out of the way of what the block prints."""
        if self._bars:
            self._bars.finish(number)
        return self._aside()

    def _aside(self) -> AbstractContextManager[None]:
        return self._bars.hidden() if self._bars else nullcontext()


@contextmanager
def display(names: Mapping[int, str], quiet: bool) -> Iterator[Display]:
    """Show the progress of the jobs with these numbers and names."""
    if quiet or not names or not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        yield Display(quiet)
        return
    from tvcli.cli.display.bars import Bars

    with closing(Bars(names)) as bars:
        yield Display(quiet, bars)
