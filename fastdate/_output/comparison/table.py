"""Each model beside the first: how far the ages move, which checks fail, and the scores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastdate._output.formats.tables import Cell, tsv
from fastdate._output.report import wording
from fastdate._records import Estimate, Summary
from fastdate._tree import Floats, Ints, Tree, tips_below

TABLE, FIGURE = "comparison.tsv", "comparison.svg"
_LEAST_BRANCHES = 3


@dataclass(frozen=True, eq=False)
class Fitted:
    """What a comparison keeps of one model's run."""

    clock: str
    tree_prior: str
    summary: Summary
    scores: Floats | None  # by edge, as `branch_scores` gives them

    @property
    def name(self) -> str:
        return folder_name(self.clock, self.tree_prior)


def folder_name(clock: str, tree_prior: str) -> str:
    return f"{clock}_{tree_prior}"


@dataclass(frozen=True)
class Score:
    """Sums over the same branches for every model. The errors are from the branches' spread."""

    total: float
    error: float
    difference: float  # from the best model
    difference_error: float
    branches: int


@dataclass(frozen=True, eq=False)
class Row:
    model: Fitted
    shifts: Floats  # of the clades that the first model has too, as shares of its root's age
    outside: float  # the share of those whose mean age is outside the first model's interval
    score: Score | None

    @property
    def root(self) -> Estimate:
        parameters = self.model.summary.parameters
        return parameters.get("root_date", parameters["root_age"])

    @property
    def shift(self) -> float:
        """The root mean square."""
        return float(np.sqrt(np.mean(self.shifts**2)))

    @property
    def failed(self) -> str:
        checks = self.model.summary.checks
        if all(check.status == "not made" for check in checks):
            return "not checked"
        return ", ".join(check.name for check in checks if check.status == "failed") or "none"


def compared(models: list[Fitted]) -> list[Row]:
    scores = score_totals([model.scores for model in models])
    return [
        Row(model, *_moved(model.summary, models[0].summary), score)
        for model, score in zip(models, scores, strict=True)
    ]


def score_totals(scores: list[Floats | None]) -> list[Score | None]:
    """Errors as in Vehtari, Gelman and Gabry (2017); a difference's is from paired branches."""
    known = [each for each in scores if each is not None]
    shared = np.isfinite(known).all(axis=0)
    if (count := int(shared.sum())) < _LEAST_BRANCHES:
        return [None] * len(scores)
    best = max((each[shared] for each in known), key=lambda each: float(each.sum()))

    def total(terms: Floats) -> tuple[float, float]:
        return float(terms.sum()), float(np.sqrt(count * terms.var(ddof=1)))

    return [
        None if each is None else Score(*total(each[shared]), *total(each[shared] - best), count)
        for each in scores
    ]


def _moved(summary: Summary, first: Summary) -> tuple[Floats, float]:
    _, own, theirs = np.intersect1d(_clades(summary.tree), _clades(first.tree), return_indices=True)
    own, theirs = own + summary.tree.num_tips, theirs + first.tree.num_tips
    age = summary.nodes.age[own] + ((first.origin or 0.0) - (summary.origin or 0.0))
    nodes = first.nodes
    slack = 1e-6 * nodes.age[-1]  # a fixed age has an interval of no width
    inside = (nodes.age_lower[theirs] - slack <= age) & (age <= nodes.age_upper[theirs] + slack)
    return (age - nodes.age[theirs]) / nodes.age[-1], float(1 - inside.mean())


def _clades(tree: Tree) -> Ints:
    """A number for each inner node's set of tips, the same in any tree of these tips."""
    tips, start, end = tips_below(tree)
    keys = np.random.default_rng(0).integers(2**64, size=tree.num_tips, dtype=np.uint64)
    sums = np.append(np.uint64(0), np.cumsum(keys[tips]))
    return (sums[end] - sums[start])[tree.num_tips :]


def root_title(summary: Summary) -> str:
    if summary.on_calendar:
        return "Root date"
    return f"Root {'age' if summary.origin is None else 'time'} ({summary.time_unit})"


def score_text(score: Score | None) -> str:
    if score is None:
        return "none"
    return (
        f"{score.difference:,.1f} ± {score.difference_error:,.1f}" if score.difference else "best"
    )


def table_cells(rows: list[Row]) -> list[tuple[str, ...]]:
    """For the terminal, with a header."""
    first = rows[0].model.summary
    cells: list[tuple[str, ...]] = [
        ("Clock", "Tree prior", root_title(first), "Ages move", "Score", "Failed checks")
    ]
    in_years = first.on_calendar and any(row.root.upper - row.root.lower >= 10 for row in rows)
    for row in rows:
        root, model = row.root, row.model
        value, interval = wording.span(root.mean, root.lower, root.upper, is_date=first.on_calendar)
        if in_years:  # not some as days and some as years
            value, interval = f"{root.mean:.1f}", f"{root.lower:.1f} to {root.upper:.1f}"
        moved = "" if row is rows[0] else f"{row.shift:.1%}"
        settled = model.summary.converged or model.summary.approximate
        failed = row.failed + ("" if settled else " (not converged)")
        shown = f"{value} ({interval})"
        cells.append((model.clock, model.tree_prior, shown, moved, score_text(row.score), failed))
    return cells


def comparison_table(rows: list[Row]) -> Iterator[str]:
    return tsv([_columns(row) for row in rows])


def _columns(row: Row) -> dict[str, Cell]:
    model, summary, score = row.model, row.model.summary, row.score
    columns: dict[str, Cell] = {"clock": model.clock, "tree_prior": model.tree_prior}
    for name in ("root_age", "root_date", "mean_rate"):
        if found := summary.parameters.get(name):
            columns |= {
                name: found.mean,
                f"{name}_lower": found.lower,
                f"{name}_upper": found.upper,
            }
    return columns | {
        "age_shift": float(row.shifts.mean()),
        "age_shift_rms": row.shift,
        "ages_outside": row.outside,
        "clades_shared": len(row.shifts),
        "score": score.total if score else None,
        "score_se": score.error if score else None,
        "score_difference": score.difference if score else None,
        "score_difference_se": score.difference_error if score else None,
        "branches_scored": score.branches if score else None,
        "failed_checks": row.failed,
        "converged": str(summary.converged).lower(),
        "folder": model.name,
    }
