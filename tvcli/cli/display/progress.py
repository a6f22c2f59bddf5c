"""Whether progress is shown: only a terminal gets it, and only then is rich loaded."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tvcli.cli.display.bars import Bars


class Blank:
    """Stands in for the bars, and shows nothing."""

    def observe(self, number: int, stage: str, share: float) -> None:
        pass

    @contextmanager
    def finishing(self, number: int) -> Iterator[None]:
        yield


@contextmanager
def display(names: Mapping[int, str], quiet: bool) -> Iterator["Bars | Blank"]:
    """Show the progress of the jobs with these numbers and names."""
    if quiet or not names or not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        yield Blank()
        return
    from tvcli.cli.display.bars import Bars

    with closing(Bars(names)) as bars:
        yield bars
