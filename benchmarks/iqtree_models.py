"""Compare log-likelihoods with IQ-TREE's under every model, with all parameters fixed.

    python benchmarks/iqtree_models.py TREE ALIGNMENT > loglik.tsv

It needs `iqtree2`. Models with +ASC are given the alignment's variable sites alone.
"""

import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from fastdate._errors import Remarks
from fastdate._likelihood.edges import unrooted_binary
from fastdate._likelihood.models.spelling import model_for
from fastdate._likelihood.pruning.likelihood import Likelihood
from fastdate._read.alignments.alignment import DNA, compress
from fastdate._read.alignments.model_names import DNA_MODELS, EQUAL_FREQUENCIES, PROTEIN_MODELS
from fastdate._read.alignments.read import read_alignment
from fastdate._read.trees.read import read_one_tree
from fastdate._simulate.sequences import write_fasta

RATES = (
    "+I{0.15}+G4{0.6}",
    "+R3{0.5,0.1,0.3,1,0.2,3}",
    "+ASC",
    "+ASC+G4{0.7}",
    "+ASC+R2{0.6,1,0.4,5}",
)


def dna_models():
    for name, code in (DNA_MODELS | {"012345": "012345", "012343": "012343"}).items():
        values = ",".join(["1.7", "4.2", "0.6", "2.5", "7.3"][: len(set(code)) - 1])
        frequencies = "+FQ" if name in EQUAL_FREQUENCIES else "+F{0.35,0.25,0.1,0.3}"
        yield name + (f"{{{values}}}" if values else "") + frequencies
    yield from (f"TIM2{{1.7,4.2,7.3}}+F{rates}" for rates in RATES)


def protein_models():
    yield from PROTEIN_MODELS
    yield from (f"mtMAM{rates}" for rates in RATES)
    yield "Q.plant+F"


def iqtree(tree, alignment, model, folder):
    write_fasta(alignment, folder / "a.fasta")
    command = ["iqtree2", "-s", folder / "a.fasta", "-te", tree, "-m", model, "-blfix"]
    command += ["-st", "DNA" if alignment.alphabet is DNA else "AA"]
    subprocess.run([*command, "-keep-ident", "-T", "1", "-redo", "-quiet"], check=True)
    report = (folder / "a.fasta.iqtree").read_text()
    return float(re.search(r"Log-likelihood of the tree: (\S+)", report)[1])


def main(tree_file, alignment_file):
    tree = unrooted_binary(read_one_tree(tree_file, Remarks()))
    whole = read_alignment(alignment_file, Remarks(), tips=tree.names)
    constant = whole.alphabet.allowed[whole.codes].all(axis=0).any(axis=1)
    variable, gaps = replace(whole, codes=whole.codes[:, ~constant]), {}
    print("model\tlogL")
    with tempfile.TemporaryDirectory() as folder:
        for text in dna_models() if whole.alphabet is DNA else protein_models():
            alignment = variable if "+ASC" in text else whole
            model = model_for(alignment, text, Remarks(), estimate=False)
            likelihood = Likelihood(compress(alignment), model, tree)
            theirs = iqtree(tree_file, alignment, text, Path(folder))
            gaps[text] = abs(likelihood.log_likelihood(tree.length[:-1], model.start()) - theirs)
            print(f"{text}\t{theirs}")
    for text in sorted(gaps, key=gaps.get)[-4:]:
        print(f"{text} differs by {gaps[text]:.4f}", file=sys.stderr)
    print(f"{len(gaps)} models; the others differ less.", file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])
