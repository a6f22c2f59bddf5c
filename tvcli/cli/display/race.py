"""Several solvers on one input: one table, and one plot of quality against time."""

from collections.abc import Sequence

from tvcli.cli.display import terminal
from tvcli.cli.display.drawing import chart_lines
from tvcli.reports.charts import race
from tvcli.reports.outcome import Outcome
from tvcli.reports.wording import OBJECTIVES_DIFFER, race_table


def show_race(outcomes: Sequence[Outcome]) -> None:
    if not (outputs := [str(outcome.output) for outcome in outcomes if outcome.status == "done"]):
        return
    terminal.say(f"{outcomes[0].input} -> {', '.join(outputs)}", 2, bold=True)
    rows = race_table(outcomes)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (f"{cell:{'<' if index < 2 else '>'}{widths[index]}}" for index, cell in enumerate(row))
        terminal.say(f"  {'  '.join(cells)}".rstrip(), 4)
    if chart := race(outcomes):
        terminal.say_exactly("\n".join(["", *chart_lines(chart)]))
        if chart.y.label == "objective":
            terminal.say(f"  {OBJECTIVES_DIFFER}", 2)
