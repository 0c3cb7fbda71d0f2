"""How often a run warns of its model: when the model holds, and when it does not.

Rows of To et al.'s trees need the folder `benchmarks/serial` beside FASTDATE_DATA.
"""

import os
from collections import Counter
from pathlib import Path

from common import newick, parser, print_header, print_row

import fastdate
from fastdate._simulate.files import calibration_lines
from fastdate._simulate.simulation import simulate

# Whether the model holds, the data, and the options.
ROWS = {
    "yule": (True, "yule", {}),
    "turnover": (True, "turnover", {}),
    "flu": (True, "flu", {}),
    "outbreak": (True, "outbreak", {}),
    "bacteria": (True, "bacteria", {}),
    "species": (True, "species", {}),
    "sparse": (True, "sparse", {}),
    "inherited": (True, "inherited", {}),
    "yule-lognormal": (True, "yule", {"clock": "lognormal", "tree_prior": "yule"}),
    "flu-coalescent": (True, "flu", {"clock": "lognormal", "tree_prior": "coalescent"}),
    "inherited-lognormal": (False, "inherited", {"clock": "lognormal"}),
    "inherited-gamma": (False, "inherited", {"clock": "gamma"}),
    "fast-clades-gamma": (False, "fast-clades", {"clock": "gamma"}),
    "species-strict": (False, "species", {"clock": "strict"}),
    "turnover-yule": (False, "turnover", {"tree_prior": "yule"}),
    "outbreak-coalescent": (False, "outbreak", {"tree_prior": "coalescent"}),
    "D995_11_10-skyline": (False, "D995_11_10", {"tree_prior": "skyline"}),
    "D995_3_25-skyline": (False, "D995_3_25", {"tree_prior": "skyline"}),
    "D995_11_10": (None, "D995_11_10", {}),
    "D995_3_25": (None, "D995_3_25", {}),
    "D750_11_10": (None, "D750_11_10", {}),
}
SERIAL = Path(os.environ.get("FASTDATE_DATA", ""), "..", "benchmarks", "serial")


def simulated(shape, tips, replicate, tree):
    truth = simulate(shape, tips, replicate)
    tree.write_text(newick(truth.tree))
    if truth.dates is None:
        calibrations = [line.strip() for line in calibration_lines(truth)]
        return {"sites": truth.sites, "calibrate": calibrations}
    dates = dict(zip(truth.tree.names, truth.dates.latest.tolist(), strict=True))
    return {"sites": truth.sites, "dates": dates}


def published(name, replicate, tree):
    """The replicates take the three laws of rates in turn."""
    number, law = divmod(replicate, 3)
    trees = SERIAL / name / f"{('lognorm', 'gamma', 'exp')[law]}.trees"
    tree.write_text(trees.read_text().split(";")[number] + ";")
    return {"sites": 1000, "dates": SERIAL / name / "dates.txt", "root": "keep"}


def main():
    options = parser(__doc__)
    options.add_argument("--rows", nargs="*", choices=ROWS, default=list(ROWS))
    options.add_argument("--replicates", type=int, default=10)
    options.add_argument("--first", type=int, default=0, help="replicate")
    options.add_argument("--tips", type=int, default=150)
    options.add_argument("--ess", type=int, default=200)
    options.add_argument("--each", action="store_true", help="print every size and p-value")
    given = options.parse_args()
    given.work.mkdir(parents=True, exist_ok=True)
    tree = given.work / f"model-checks-{os.getpid()}.nwk"
    print_header("Row", "The model", "Runs", "That warn", "Failed checks")
    for row in given.rows:
        holds, data, model = ROWS[row]
        if data.startswith("D") and not SERIAL.is_dir():
            continue
        warned, failed = 0, Counter()
        for replicate in range(given.first, given.first + given.replicates):
            if data.startswith("D"):
                inputs = published(data, replicate, tree)
            else:
                inputs = simulated(data, given.tips, replicate, tree)
            checks = fastdate.date(tree, **inputs, **model, ess=given.ess, seed=1, threads=1).checks
            failed.update(check.name for check in checks if check.status == "failed")
            warned += any(check.status == "failed" for check in checks)
            if given.each:
                made = [check for check in checks if check.size is not None]
                print(*(f"{c.name} {c.size:.2f} p={c.p_value:.2g} " for c in made), flush=True)
        state = {True: "holds", False: "is wrong", None: "is the default"}[holds]
        tally = ", ".join(f"{name} {count}" for name, count in failed.most_common())
        print_row((row, state, given.replicates, warned, tally))
    tree.unlink(missing_ok=True)


if __name__ == "__main__":
    main()
