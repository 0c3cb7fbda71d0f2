"""Fit and Hessian on the primates under HKY+G4: whole processes, beside baseml with method = 1."""

import contextlib
import os
import re
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks import common, programs
from benchmarks.common import figure, print_header, print_row

TARGET = 10  # times sooner
CONTROL = """seqfile = alignment.phy
treefile = tree.txt
outfile = out.txt
noisy = 0
model = 4
fix_kappa = 0
kappa = 2
fix_alpha = 0
alpha = 0.5
ncatG = 4
cleandata = 0
fix_blength = 1
Small_Diff = 1e-7
getSE = 2
method = 1
"""


def run_baseml(data: Path, work: Path, limit: float) -> programs.Run:
    """The job that MCMCTree gives baseml, but starting from the given lengths, as ours does."""
    records = [
        text.split(None, 1) for text in (data / "alignment.fasta").read_text().split(">")[1:]
    ]
    rows = [(name, "".join(letters.split())) for name, letters in records]
    lines = [f"{len(rows)} {len(rows[0][1])}", *(f"{name}  {row}" for name, row in rows)]
    (work / "alignment.phy").write_text("\n".join(lines) + "\n")
    (work / "tree.txt").write_text(f"{len(rows)} 1\n{(data / 'tree.nwk').read_text()}")
    (work / "baseml.ctl").write_text(CONTROL)
    with contextlib.chdir(work):
        return programs.measure(["baseml", "baseml.ctl"], work / "baseml.log", limit)


def log_likelihood(pattern: str, path: Path) -> str:
    found = re.search(pattern + r"\s+(-[\d.]+)", path.read_text())
    return f"{float(found[1]):.2f}" if found else ""


def main() -> None:
    parser = common.parser(__doc__, ["baseml"])
    args = parser.parse_args()
    data = Path(os.environ.get("FASTDATE_DATA", ""), "primates").resolve()
    if not (data / "alignment.fasta").exists():
        sys.exit(
            "This needs the primates' alignment: set FASTDATE_DATA to the folder of data sets."
        )
    work = args.work / "fit"
    work.mkdir(parents=True, exist_ok=True)
    # baseml takes the frequencies from the alignment, as +F does.
    command = [*programs.FASTDATE, "fit", data / "alignment.fasta", "--tree", data / "tree.nwk"]
    command += ["--model", "HKY+F+G4", "--out", work / "primates.fit", "--force", *args.options]
    programs.measure(command, work / "fastdate.log")  # compiles
    runs = {"fastdate": programs.measure(command, work / "fastdate.log")}
    values = {"fastdate": log_likelihood("log-likelihood", work / "fastdate.log")}
    if programs.installed(args.peers):
        runs["baseml"] = run_baseml(data, work, args.peer_limit)
        values["baseml"] = log_likelihood(r"lnL\(.*\):", work / "out.txt")
    print_header("Program", "Seconds", "CPU seconds", "Peak MB", "Log-likelihood")
    for name, run in runs.items():
        print_row([name, run.seconds, figure(run.cpu), figure(run.megabytes), values[name]])
    if "baseml" in runs and (ratio := runs["baseml"].over(runs["fastdate"])):
        print(f"\nfastdate is {ratio} times sooner; the target is {TARGET}.")


if __name__ == "__main__":
    main()
