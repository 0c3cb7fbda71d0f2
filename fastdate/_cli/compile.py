"""`fastdate compile`: builds every kernel ahead, by dating a small tree in each way."""

import random
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from fastdate._cli.declare import switch
from fastdate._errors import InputError, Remarks

_TREE = (
    "((((a:0.021,b:0.043):0.032,c:0.094):0.025,((d:0.036,e:0.017):0.02,f:0.078):0.049):0.031,"
    "((g:0.062,h:0.083):0.024,(i:0.045,j:0.106):0.037):0.028);"
)
_YEARS = dict(zip("abcdefghij", (11, 13, 15, 14, 12, 16, 11, 14, 11, 17), strict=True))
_SITES = 300
_BRIEFLY: dict[str, Any] = {"ess": 10, "chains": 2, "max_time": 0.2, "seed": 1}


def compile_kernels(
    quiet: Annotated[bool, switch("--quiet", "Print no progress.")] = False,
) -> None:
    """Compile everything now, so that no later run has to: for containers and clusters.

    The code is for this processor, and for all others of its family. It goes to the folder that
    FASTDATE_CACHE names, or else to your own cache, and may then be made read-only.
    """
    from fastdate._api import date
    from fastdate._jit import chosen_home, store_called_kernels
    from fastdate._options import Options
    from fastdate._progress import unwatched
    from fastdate._read.trees.read import read_one_tree
    from fastdate._run.compare import compare_models
    from fastdate._tree import drop_tips

    home = chosen_home()
    with _storing_in(home):
        home.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder, "tree.nwk")
        tree.write_text(_TREE)
        drop_tips(read_one_tree(tree, Remarks()), [0])
        one: dict[str, Any] = {
            "clock": "mixed",
            "tree_prior": "yule",
            "out": Path(folder, "compared"),
        }
        compare_models(tree, Options(**_BRIEFLY | one), unwatched)
        for title, options in _rehearsals(Path(folder)):
            if not quiet:
                print(f"Compiling for {title}", file=sys.stderr, flush=True)
            date(tree, **_BRIEFLY | options)
            with _storing_in(home):
                count = store_called_kernels()
    print(f"{count} kernels are ready in {home}")


@contextmanager
def _storing_in(home: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Can't store compiled code in {home}: {error.strerror}. Set FASTDATE_CACHE to a "
            "folder that you can write to, on a disk with room."
        ) from None


def _rehearsals(folder: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """One kernel serves all clocks and tree priors, unless a run here names one."""

    def written(name: str, text: str) -> Path:
        (folder / name).write_text(text)
        return folder / name

    dates = {name: 2000 + year for name, year in _YEARS.items()}
    dna = {"alignment": written("dna.fasta", _alignment("ACGT")), "model": "HKY+G4"}
    protein = {"alignment": written("protein.fasta", _alignment("ARNDCQEGHILKMFPSTWYV"))}
    whole = {"max_time": 60, "out": folder / "out"}
    yield "dated tips", whole | {"dates": dates, "sites": _SITES}
    yield "fossils", {"calibrate": "a,c=uniform(5,10)", "root": "sample"}
    yield "conditioned priors", {"calibrate": "a,c=uniform(5,10)", "calibration_prior": "condition"}
    yield "correlated rates on counts", {"clock": "brownian", "sites": _SITES}
    yield "the normal approximation", dna | {"likelihood": "normal"}
    yield "the full likelihood", dna | {"likelihood": "full"}
    yield "correlated rates", dna | {"likelihood": "normal", "clock": "brownian"}
    halves = written("parts.txt", f"DNA, odd = 1-{_SITES}\\2\nDNA, even = 2-{_SITES}\\2\n")
    separate = dna | {"partitions": halves, "clocks": "separate", "calibrate": "root=uniform(5,10)"}
    for likelihood in ("normal", "full"):
        yield f"separate clocks ({likelihood})", separate | {"likelihood": likelihood}
    yield "proteins", protein | {"likelihood": "full"}
    for data, name in ((dna, "DNA"), (protein, "proteins")):
        scheme = data | {"clock": "lognormal", "likelihood": "full"}
        yield f"sampled topologies of {name}", scheme | {"topology": "sample"}
    normal = dna | {"likelihood": "normal"}
    yield "the Gibbs scheme", normal | {"clock": "guindon", "moves": "gibbs"}
    exact = {"clock": "lognormal", "likelihood": "distances"}
    yield "the published schemes", exact | {"moves": "cons"}


def _alignment(letters: str) -> str:
    """Each sequence is a few changes from the one before."""
    draw = random.Random(1)
    sequence, records = draw.choices(letters, k=_SITES), []
    for name in _YEARS:
        sequence = [draw.choice(letters) if draw.random() < 0.08 else old for old in sequence]
        records.append(f">{name}\n{''.join(sequence)}\n")
    return "".join(records)
