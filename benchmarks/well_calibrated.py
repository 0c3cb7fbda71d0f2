"""The well-calibrated study: parameters and trees drawn from the prior, then dated under it.

If the sampler is right, 95% intervals cover the truth 95% of the time, and the truth's rank in the
posterior is uniform. Distances are exact, and the root is sampled. `model_draws.py` has the models,
and says which can be drawn from only approximately.
"""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import fastdate
from benchmarks import common, programs
from benchmarks.model_draws import DRAWS, MODEL, Replicate

SCALARS = ("root_age", "sigma", "birth_rate")
QUANTITIES = (*SCALARS, "root_position")


@dataclass(frozen=True)
class Outcome:
    ranks: dict[str, float]  # from 0 to 1, for each of QUANTITIES and any further parameter
    covered: dict[str, bool]
    converged: bool


def draw_replicate(tips: int, rng: np.random.Generator, model: str = "yule") -> Replicate:
    return DRAWS[model](tips, rng)


def root_rank(replicate: Replicate, roots: dict[frozenset[str], float], jitter: float) -> float:
    """The probability of the roots likelier than the true one, plus a uniform share of its own.

    That is uniform if the probabilities are right. Roots that are not listed count as one.
    """
    sides = (replicate.root_side, frozenset(replicate.tree.names) - replicate.root_side)
    before = 0.0
    for side, probability in sorted(roots.items(), key=lambda root: -root[1]):
        if side in sides:
            return min(before + jitter * probability, 1.0)
        before += probability
    return min(before + jitter * (1 - before), 1.0)


def run_replicate(seed: int, tips: int, model: str = "yule", **options: Any) -> Outcome:
    """`options` go to `fastdate.date` and replace those of `MODEL`, as a wrong target needs."""
    rng = np.random.default_rng([seed, tips])
    replicate = draw_replicate(tips, rng, model)
    with tempfile.TemporaryDirectory() as folder:
        tree, out = Path(folder, "tree.nwk"), Path(folder, "result")
        tree.write_text(common.newick(replicate.tree))
        fastdate.date(tree, seed=seed, **MODEL | (replicate.options or {}) | options).write(out)
        return judge(replicate, replicate.truth, out, rng)


def judge(
    replicate: Replicate, truth: dict[str, float], out: Path, rng: np.random.Generator
) -> Outcome:
    """Where the true root and the true parameters lie in the posterior that `out` holds."""
    summary = programs.read_summary(out)
    rows = [row for log in sorted(out.glob("chain*.log")) for row in programs.read_table(log)]
    ranks, covered = {}, {}
    for name, true in truth.items():
        below = sum(float(row[name]) < true for row in rows)
        ranks[name] = (below + rng.random()) / (len(rows) + 1)
        estimate = summary["parameters"][name]
        covered[name] = estimate["lower"] <= true <= estimate["upper"]
    roots = {frozenset(root["tips"]): root["probability"] for root in summary["roots"]}
    ranks["root_position"] = root_rank(replicate, roots, rng.random())
    covered["root_position"] = ranks["root_position"] < 0.95
    return Outcome(ranks, covered, summary["converged"])


def p_values(outcomes: Sequence[Outcome], name: str) -> tuple[float, float]:
    """For 95% coverage (binomial), and for uniform ranks (Kolmogorov-Smirnov)."""
    covered = sum(outcome.covered[name] for outcome in outcomes)
    ranks = [outcome.ranks[name] for outcome in outcomes]
    return stats.binomtest(covered, len(ranks), 0.95).pvalue, stats.kstest(ranks, "uniform").pvalue


def print_study(outcomes: Sequence[Outcome]) -> None:
    print(f"{sum(outcome.converged for outcome in outcomes)} of {len(outcomes)} runs converged.")
    common.print_header("Quantity", "Covered", "p (95%)", "Ranks, by tenths", "p (uniform)")
    for name in outcomes[0].ranks:
        counts, _ = np.histogram([outcome.ranks[name] for outcome in outcomes], 10, (0, 1))
        covered = np.mean([outcome.covered[name] for outcome in outcomes])
        coverage, uniform = (f"{p:.2g}" for p in p_values(outcomes, name))
        histogram = " ".join(map(str, counts))
        common.print_row([name.replace("_", " "), f"{covered:.1%}", coverage, histogram, uniform])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=DRAWS, default=list(DRAWS))
    parser.add_argument("--tips", type=int, default=120, help="at most 2,000")
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1, help="of the first replicate")
    parser.add_argument("--jobs", type=int, default=1, help="replicates at once, on a thread each")
    parser.add_argument("--ess", type=int, default=200)
    args = parser.parse_args()
    job = partial(run_replicate, tips=args.tips, ess=args.ess, threads=1)
    with ProcessPoolExecutor(args.jobs) as pool:
        for model in args.models:
            seeds = range(args.seed, args.seed + args.replicates)
            print(f"\n{model}: ", end="")
            print_study(list(pool.map(partial(job, model=model), seeds)))


if __name__ == "__main__":
    main()
