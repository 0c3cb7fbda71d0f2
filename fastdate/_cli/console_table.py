"""What a run of many trees prints at its end."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from fastdate._cli.console import print_lines, title
from fastdate._output.layout import TABLE
from fastdate._output.report import wording
from fastdate._run.batch.table import Row

_MOST_ROWS = 20


def print_table(rows: Sequence[Row], folder: Path, pooled: bool) -> None:
    counts = Counter(row.status for row in rows).most_common()
    tally = ", ".join(f"{count:,} {status}" for status, count in counts)
    lines = [] if pooled else [*_table(rows), ""]
    print_lines([*lines, f"{title('Trees')}{tally}", f"{title('Table')}{folder / TABLE}"])


def _table(rows: Sequence[Row]) -> list[str]:
    root = "root_date" if any("root_date" in row.parameters for row in rows) else "root_age"
    units = (row.time_unit for row in rows if root == "root_age" or not row.calendar)
    unit = next(filter(None, units), "")
    heading = wording.title(root) + (f" ({unit})" if unit else "")
    cells = [("Tree", "Tips", heading, "95%", "Rate", "Status")]
    for row in rows[:_MOST_ROWS]:
        tips = value = interval = rate = ""
        if found := row.parameters.get(root):
            is_date = root == "root_date" and row.calendar
            value, interval = wording.span(found.mean, found.lower, found.upper, is_date=is_date)
            tips, rate = f"{row.tips:,}", wording.number(row.parameters["rate"].mean)
        cells.append((wording.shortened(row.name, 30), tips, value, interval, rate, row.status))
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
    return lines + [f"and {len(rows) - _MOST_ROWS:,} more"] * (len(rows) > _MOST_ROWS)
