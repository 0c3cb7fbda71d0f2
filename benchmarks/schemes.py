"""Effective samples per CPU second of each operator scheme, beside the papers' claims.

Each scheme runs two chains on one thread. After warm-up, which is not counted, they get the same
CPU time, or less if the store of draws could show no higher ESS. The root is held on the midpoint's
edge unless --root sample is given: the published operators seldom move it, and that alone would
decide the comparison. For the same reason the substitution model, HKY+G4, is held at its
maximum-likelihood values.
"""

import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks import common
from benchmarks.common import figure, print_header, print_row
from fastdate._errors import Remarks
from fastdate._mcmc.run import LEAST_DRAWS, Run
from fastdate._options import Options
from fastdate._progress import RunObserver
from fastdate._read.trees.read import read_trees
from fastdate._run.execute import finish, start
from fastdate._run.job import Job
from fastdate._run.prepare import prepare

SCHEMES: dict[str, dict[str, Any]] = {
    "tuned": {"clock": "lognormal"},  # as the published schemes have
    "cons": {"moves": "cons"},
    "nocons": {"moves": "nocons"},
    "adapt": {"moves": "adapt"},
    "adapt, uniform": {"moves": "adapt", "kernel": "uniform"},
    "adapt, beta": {"moves": "adapt", "kernel": "beta"},
    "adapt, quantile": {"moves": "adapt", "rates": "quantile"},
    "adapt, category": {"moves": "adapt", "rates": "category"},
    "nocons, category": {"moves": "nocons", "rates": "category"},
}
ON_DISTANCES = ("tuned", "cons", "adapt", "adapt, uniform", "adapt, beta", "adapt, quantile")
GUINDON = {"likelihood": "normal", "clock": "guindon"}
# Data set, whether its alignment is used, and the schemes.
JOBS = {
    "distances": ("primates", False, {name: SCHEMES[name] for name in ON_DISTANCES}),
    "few tips": ("ratites", False, {name: SCHEMES[name] for name in ON_DISTANCES}),
    "short": ("anolis", True, SCHEMES),
    "long": ("ratites", True, SCHEMES),
    "guindon": ("anolis", True, {"tuned": GUINDON, "gibbs": GUINDON | {"moves": "gibbs"}}),
}
# The claim, the job, and the two schemes whose ratio tests it.
CLAIMS = (
    ("Constant distance wins on long alignments", "long", "cons", "nocons"),
    ("...and loses on short ones, by up to 3 times", "short", "cons", "nocons"),
    ("Adaptation finds the balance: 2 to 7 times cons", "short", "adapt", "cons"),
    ("", "long", "adapt", "cons"),
    ("...and 3 to 6 times nocons", "short", "adapt", "nocons"),
    ("", "long", "adapt", "nocons"),
    ("Real rates beat categories, by up to 50 times", "long", "adapt", "adapt, category"),
    *(
        ("Bactrian adds 15 to 20%" * (job == "few tips"), job, "adapt", "adapt, uniform")
        for job in ("few tips", "distances", "short", "long")
    ),
    ("Gibbs beats Metropolis 2 to 5 times", "guindon", "gibbs", "tuned"),
)
_UNREACHED_ESS = 1300  # the most for which a run's store has no more than its usual room
_MOST_ESS_A_DRAW = 0.2  # beyond it, thinning a full store would lose effective samples
_LEAST_ESS = 20  # below it, an ESS is mostly noise


def fitted_model(folder: Path) -> str:
    options = Options(alignment=folder / "alignment.fasta", model="HKY+G4")
    job = prepare(read_trees(folder / "tree.nwk", Remarks())[0], None, options, Remarks())
    assert job.sequences is not None and job.sequences.model is not None
    kappa, *frequencies, shape = job.sequences.model.values(job.sequences.theta).tolist()
    return f"HKY{{{kappa}}}+F{{{','.join(map(str, frequencies))}}}+G4{{{shape}}}"


class Stopped(RunObserver):
    def stop_wanted(self) -> bool:
        return True


def effective_sizes(job: Job, run: Run) -> list[float]:
    """Of the root's age, sigma, and the median and worst node."""
    summary = finish(job, run, Stopped())
    nodes = summary.nodes.ess[summary.tree.num_tips :]
    found = [summary.parameters[name].ess or math.nan for name in ("root_age", "sigma")]
    return [*found, float(np.nanmedian(nodes)), float(np.nanmin(nodes))]


def measure(tree: Path, seconds: float, **given: Any) -> list[float]:
    """The `effective_sizes`, then the CPU time that they took."""
    options = Options(chains=2, threads=1, ess=_UNREACHED_ESS, **given)
    job = prepare(read_trees(tree, Remarks())[0], None, options, Remarks())
    run, spent = start(job), 0.0
    with ThreadPoolExecutor(1) as pool:
        while run.warming:
            run.step(pool)
        run.next_review, draws = sys.maxsize, run.draws
        most_ess = _MOST_ESS_A_DRAW * len(run.chains) * draws.capacity
        while spent < seconds or draws.count < 3 * LEAST_DRAWS:
            started = time.process_time()
            run.step(pool)
            spent += time.process_time() - started
            if draws.count == draws.capacity and max(effective_sizes(job, run)) > most_ess:
                break
    return [*effective_sizes(job, run), spent]


def ratio(first: np.ndarray, second: np.ndarray) -> str:
    """Between two schemes' log speeds in each run, with its standard error."""
    value = math.exp(first.mean() - second.mean())
    if len(first) == 1:
        return figure(value)
    error = value * math.sqrt((first.var(ddof=1) + second.var(ddof=1)) / len(first))
    return f"{figure(value)} ± {error:.2f}"


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("jobs", nargs="*", default=list(JOBS), help=f"of {', '.join(JOBS)}")
    parser.add_argument("--seconds", type=float, default=60, help="of CPU time, for each run")
    parser.add_argument("--runs", type=int, default=1, help="of each scheme, with successive seeds")
    parser.add_argument("--only", nargs="+", metavar="SCHEME", help="as the table names them")
    parser.add_argument("--root", default="midpoint", choices=("midpoint", "sample"))
    parser.add_argument("--seed", type=int, default=1, help="of the first run")
    given = parser.parse_args()

    log_speeds: dict[tuple[str, str], np.ndarray] = {}
    seeds = range(given.seed, given.seed + given.runs)
    print_header("Data", "Scheme", "Root age", "Sigma", "Median node", "Worst node", "Least ESS")
    for job in given.jobs:
        name, aligned, schemes = JOBS[job]
        folder = common.real_folder(name, "alignment.fasta" * aligned)
        if folder is None:
            continue
        shared = {"root": given.root}
        if aligned:
            shared |= {"alignment": folder / "alignment.fasta", "model": fitted_model(folder)}
        for scheme, options in schemes.items():
            if given.only and scheme not in given.only:
                continue
            one_run = partial(measure, folder / "tree.nwk", given.seconds, **options, **shared)
            runs = np.array([one_run(seed=seed) for seed in seeds])
            log_speeds[job, scheme] = np.log(runs[:, :3] / runs[:, -1:]).mean(axis=1)
            *ess, spent = runs.sum(axis=0).tolist()
            least = f"{min(ess):,.0f}" + " (too few)" * (min(ess) < _LEAST_ESS)
            print_row([f"{job}: {name}", scheme, *(figure(x / spent) for x in ess), least])

    print("\nRatios are of the geometric mean over root age, sigma and the median node.")
    print_header("Claim", "Data", "Schemes", "ObservedDistances")
    for claim, job, first, second in CLAIMS:
        if (job, first) in log_speeds and (job, second) in log_speeds:
            measured = ratio(log_speeds[job, first], log_speeds[job, second])
            print_row([claim, job, f"{first} / {second}", measured])


if __name__ == "__main__":
    main()
