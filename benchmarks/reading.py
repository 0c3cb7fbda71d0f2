"""CPU seconds for reading and screening, before any sampling, from 1,000 tips up.

python -m benchmarks.reading [TIPS ...]
"""

import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import newick
from fastdate._errors import Remarks
from fastdate._options import Options
from fastdate._read.trees.read import read_one_tree
from fastdate._run.prepare import prepare
from fastdate._simulate.simulation import simulate


def measure(tips: int, folder: Path) -> tuple[float, float]:
    """Seconds for the tree, and for the dates and all checks, on a simulated outbreak."""
    truth = simulate("outbreak", tips, 1)
    assert truth.dates is not None
    rows = zip(truth.tree.names, truth.dates.latest, strict=True)
    (folder / "tree.nwk").write_text(newick(truth.tree))
    (folder / "dates.tsv").write_text("name\tdate\n" + "".join(f"{n}\t{d:.5f}\n" for n, d in rows))
    start = time.process_time()
    tree = read_one_tree(folder / "tree.nwk", Remarks())
    parsed = time.process_time()
    prepare(tree, None, Options(dates=folder / "dates.tsv", sites=truth.sites, seed=1), Remarks())
    return parsed - start, time.process_time() - parsed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure(100, Path(scratch))  # loads the kernels
        print("tips\ttree\tdates and checks")
        for size in map(int, sys.argv[1:] or ["1000", "10000", "100000", "1000000"]):
            print(size, *(f"{seconds:.2f}" for seconds in measure(size, Path(scratch))), sep="\t")
