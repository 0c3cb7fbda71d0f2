"""trees.tsv: a row for each tree."""

from dataclasses import dataclass, field

from fastdate._output.formats.nodes import table_cell
from fastdate._records import Estimate, Summary

FAILED, PENDING, UNCONVERGED = "failed", "pending", "unconverged"
_ALWAYS = ("root_age", "rate", "sigma")
_ROOT_TIPS = 5


@dataclass(frozen=True)
class Row:
    name: str
    source: str
    seed: int
    status: str = PENDING
    message: str = ""  # the error, or the warnings
    tips: int | None = None
    time_unit: str = ""
    parameters: dict[str, Estimate] = field(default_factory=dict)
    root: str = ""
    root_probability: float | None = None
    calendar: bool = True  # dates are decimal years, not the user's own times

    def failed(self, why: str) -> "Row":
        return Row(self.name, self.source, self.seed, FAILED, why)

    def dated(self, summary: Summary) -> "Row":
        status = "converged" if summary.converged else UNCONVERGED
        root = summary.roots[0]
        more = f" and {root.size - _ROOT_TIPS} more" if root.size > _ROOT_TIPS else ""
        return Row(
            self.name,
            self.source,
            self.seed,
            "approximate" if summary.approximate else status,
            " ".join(summary.warnings),
            summary.tree.num_tips,
            summary.time_unit,
            summary.parameters,
            ",".join(root.tips[:_ROOT_TIPS]) + more,
            root.probability,
            summary.calendar,
        )


def table_text(rows: list[Row]) -> str:
    dated = any("root_date" in row.parameters for row in rows)
    names = ["root_date", *_ALWAYS] if dated else list(_ALWAYS)
    cells = [_cells(row, names) for row in rows]
    lines = [list(cells[0]), *(map(_text, each.values()) for each in cells)]
    return "".join("\t".join(line) + "\n" for line in lines)


def _cells(row: Row, names: list[str]) -> dict[str, object]:
    cells: dict[str, object] = {"tree": row.name, "status": row.status, "tips": row.tips}
    for name in names:
        for suffix, part in (("", "mean"), ("_lower", "lower"), ("_upper", "upper")):
            cells[name + suffix] = getattr(row.parameters.get(name), part, None)
    watched = [row.parameters[name] for name in _ALWAYS if name in row.parameters]
    return cells | {
        "time_unit": row.time_unit,
        "root": row.root,
        "root_probability": row.root_probability,
        "ess": min((round(each.ess) for each in watched if each.ess), default=None),
        "rhat": max((round(each.rhat, 4) for each in watched if each.rhat), default=None),
        "seed": row.seed,
        "source": row.source,
        "message": row.message,
    }


def _text(value: object) -> str:
    if isinstance(value, str):
        return table_cell(" ".join(value.splitlines()))
    return "" if value is None else f"{value:.10g}"
