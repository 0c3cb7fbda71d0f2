"""How the first release, commit 10eea84, made the folders beside this file. It runs only there.

They are never to be made again. `answers.json` has what that release found when it went on with
each run, and the log density of each stored chain.
"""

import dataclasses
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
from fastdate._checkpoint.archive import load, save
from fastdate._checkpoint.request import make_request
from fastdate._driver.calls import Keywords, begin, resume
from fastdate._pipeline.attendant import Attendant
from fastdate._sampler import run as running

from fastdate._model.density import refresh

SPECIES = "(((a:.02,b:.05):.03,c:.09):.04,((d:.04,e:.02):.06,f:.11):.05);"
OUTBREAK = (
    "((((a:.004,b:.011):.006,(c:.016,d:0):.003):0,(e:.021,f:.009):.012):.004,"
    "((g:.002,h:.019,i:.008):.010,j:.005):.007,(k:.030,l:.003):.002);"
)
YEARS = [2004.2, 2006.9, 2007.1, 2002.4, 2011.8, 2008.3, 2005.9, 2011.5, 2007.7, "2003-XX-XX"]
DATED = {"dates": "dates.tsv", "sites": 2000}
FOSSILS = {"calibrate": ["a,b=B(8,12)", "d,e=lognormal(2,0.3,offset=4)", "root=uniform(30,60)"]}
SOFT = ["a,b=SN(10,2,1)", "a,c=L(15)", "d,e=ST(10,2,1,5)", "d,f=S2N(0.5,25,3,1,30,3,-1)"]
DNA = FOSSILS | {"alignment": "dna.fasta"}
CHECKPOINTS = {
    "skyline": DATED,
    "warming": DATED,
    "coalescent": DATED | {"tree_prior": "coalescent", "clock": "strict"},
    "serial": DATED | {"tree_prior": "birth-death", "clock": "lognormal"},
    "fossils": FOSSILS,
    "yule": {"calibrate": [*SOFT, "root=gamma(50,1)"], "tree_prior": "yule", "clock": "additive"},
    "brownian": FOSSILS | {"sites": 500, "clock": "brownian"},
    "normal": FOSSILS | {"hessian": "dna.fit"},
    "gibbs": DNA | {"likelihood": "normal", "clock": "guindon", "moves": "gibbs"},
    "full": DNA | {"model": "HKY+I+G4", "partitions": "parts.txt"},
    "protein": FOSSILS | {"alignment": "protein.fasta", "model": "LG"},
    "scheme": FOSSILS | {"moves": "cons"},
    "topology": DNA | {"model": "HKY", "moves": "adapt", "topology": "sample"},
}
REQUESTS = {
    "request-dated": DATED,
    "request-fossils": FOSSILS,
    "request-fit": FOSSILS | {"hessian": "dna.fit"},
}
SMALL = {"seed": 1, "ess": 100, "chains": 2, "threads": 1}


def write_inputs():
    from fastdate._likelihood.simulate import simulate_alignment, write_fasta

    from fastdate._cli.fit import fit
    from fastdate._errors import Remarks
    from fastdate._read.trees import read_trees

    Path("species.nwk").write_text(SPECIES)
    Path("outbreak.nwk").write_text(OUTBREAK)
    Path("genes.nwk").write_text(SPECIES * 3)
    rows = zip("abcdefghijk", [*YEARS, 2010.4], strict=True)
    Path("dates.tsv").write_text("".join(f"{name}\t{date}\n" for name, date in rows))
    Path("parts.txt").write_text("DNA, one = 1-200\nDNA, two = 201-400\n")
    (tree,), rng = read_trees("species.nwk", Remarks()), np.random.default_rng(1)
    write_fasta(simulate_alignment(tree, "K80{3}+G{1}", 400, rng), Path("dna.fasta"))
    write_fasta(simulate_alignment(tree, "LG", 100, rng), Path("protein.fasta"))
    fit("dna.fasta", "species.nwk", "HKY", threads=1, quiet=True)


class Stops(Attendant):
    """After so many reports of a phase."""

    def __init__(self, phase, times):
        self.phase, self.left = phase, times

    def watch(self, progress):
        self.left -= progress.phase == self.phase

    def stop_wanted(self):
        return self.left <= 0


class StopsAfterOneTree(Attendant):
    def stop_wanted(self):
        return Path("batch/trees/genes-1/summary.json").exists()


def answer(summary):
    model = ("likelihood", "clock", "tree_prior", "root", "sites", "moves", "topology", "priors")
    quartiles = {}
    for name in {"root_age", "rate", "sigma"} & set(summary.parameters):
        draws = np.concatenate([chain.columns[name] for chain in summary.chains])
        quartiles[name] = np.quantile(draws, [0.25, 0.5, 0.75]).tolist()
    ess = min(summary.parameters[name].ess for name in quartiles)
    settings = {name: summary.settings[name] for name in model}
    return {"settings": settings, "quartiles": quartiles, "ess": round(ess)}


def continued(name):
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(name, copy, dirs_exist_ok=True)
        return answer(resume(Path(copy), {"ess": 1500}, None, Attendant()).summary)


def main():
    write_inputs()
    answers = {}
    for name, options in (CHECKPOINTS | REQUESTS).items():
        tree = "outbreak.nwk" if "dates" in options else "species.nwk"
        keywords = Keywords(**SMALL, **options)
        Path(name).mkdir()
        if name in REQUESTS:
            save(make_request([tree], keywords, False), Path(name, "request.npz"))
            answers[name] = continued(name)
            continue
        running._SECONDS_A_STEP = 0.0  # a draw a step, so that the stop comes early
        stop = Stops("warming up" if name == "warming" else "sampling", 16)
        begin([tree], dataclasses.replace(keywords, out=name), stop)
        running._SECONDS_A_STEP = 0.25
        for path in Path(name).iterdir():
            if path.name != "checkpoint.npz":
                path.unlink()
        states = [chain.state for chain in load(Path(name, "checkpoint.npz"))[0][1].chains]
        for state in states:
            refresh(state)
        answers[name] = continued(name) | {"densities": [s.model["log_density"] for s in states]}
    begin(["genes.nwk"], Keywords(**SMALL, **FOSSILS, out="batch"), StopsAfterOneTree())
    Path("pool").mkdir()
    save(make_request(["genes.nwk"], Keywords(**SMALL, **FOSSILS), True), Path("pool/request.npz"))
    Path("answers.json").write_text(json.dumps(answers, sort_keys=True) + "\n")


if __name__ == "__main__":
    main()
