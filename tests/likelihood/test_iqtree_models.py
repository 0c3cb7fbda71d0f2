"""Models as IQ-TREE spells them, and the files in which it reports them.

The tables in `iqtree/` hold IQ-TREE 2.0.7's log-likelihoods, from `benchmarks/iqtree_models.py`.
`fitted.*` are its output for `dna.fasta` in three partitions.
"""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from fastdate._cli.fit import fit
from fastdate._cli.loglik import loglik
from fastdate._errors import InputError, Remarks
from fastdate._likelihood.fit_files.read import read_fit
from fastdate._likelihood.models import amino_acids
from fastdate._likelihood.models.spelling import model_for, parse_site_model, stated_model
from fastdate._likelihood.pruning.likelihood import Likelihood
from fastdate._read.alignments.alignment import compress
from fastdate._read.alignments.model_names import DNA_MODELS, PROTEIN_MODELS
from fastdate._read.alignments.read import read_alignment
from fastdate._read.trees.read import read_one_tree

HERE = Path(__file__).parent / "iqtree"
CASE = HERE / "best-scheme"
TREE = read_one_tree(HERE / "tree.nwk", Remarks())
MATRICES = Path(amino_acids.__file__).with_name("matrices")


def sequences(kind):
    return read_alignment(HERE / f"{kind}.fasta", Remarks(), tips=TREE.names)


def score(alignment, text):
    model = model_for(alignment, text, Remarks(), estimate=False)
    likelihood = Likelihood(compress(alignment), model, TREE)
    return likelihood.log_likelihood(TREE.length[:-1], np.empty(0))


def run(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False).stdout


@pytest.mark.parametrize(("kind", "names"), [("dna", DNA_MODELS), ("protein", PROTEIN_MODELS)])
def test_every_model_has_iqtrees_likelihood(kind, names):
    whole = sequences(kind)
    constant = whole.alphabet.allowed[whole.codes].all(axis=0).any(axis=1)
    with open(HERE / f"{kind}.tsv") as file:
        table = {row["model"]: float(row["logL"]) for row in csv.DictReader(file, delimiter="\t")}
    assert {text.split("+")[0].split("{")[0] for text in table} >= set(names)
    for text, expected in table.items():
        alignment = replace(whole, codes=whole.codes[:, ~constant]) if "+ASC" in text else whole
        assert score(alignment, text) == pytest.approx(expected, abs=1e-3), text


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("tpm1uf{2,3}+fc", "K3Pu{2,3}+F"),
        ("TrNef{2,3}", "SYM{1,2,1,1,3}"),
        ("TIM2{4/6/4/2/8/2}+FE+IU{.2}+G4m{.5}", "TIM2e{2,3,4}+I{.2}+G{.5}"),
        ("JC+R2{1/4}{.3/.7}", "JC+R2{.7,8,.3,2}"),
        ("JC+I+I{.2}+R2{.24,1,.56,4}", "JC+I{.2}+R2{.3,1,.7,4}"),
        ("JC+R2{.2,0,.8,1}", "JC+I{.2}"),
        ("121030{2,3,4}", "GTR{2,3,2,1,4}+F"),
    ],
)
def test_other_spellings_mean_the_same(text, same):
    alignment = sequences("dna")
    assert score(alignment, text) == pytest.approx(score(alignment, same), abs=1e-8)


@pytest.mark.parametrize(
    ("kind", "picks"),
    [
        ("dna", "GTR+F+I+G4 GTR+F+R4 TIM2+F+I+G4 TIM2+F+R4 GTR+F+R5 TVM+F+R4 TPM2+F+I+I+R10"),
        ("protein", "mtMAM+R4 mtVer+R4 mtVer+R3 mtMAM+I+G4 mtMAM+R3 mtVer+I+G4 Q.plant+F+I+R3"),
    ],
)
def test_modelfinders_picks_keep_their_meaning_when_stored(kind, picks):
    for text in picks.split():
        remarks = Remarks()
        (part,) = model_for(sequences(kind), text, remarks).parts
        again, theta = parse_site_model(part.text), np.linspace(-1, 1, part.size)
        assert remarks == Remarks() and again.text == part.text
        assert again.process(theta).transition(0.3) == pytest.approx(
            part.process(theta).transition(0.3)
        )
        assert again.process(theta).rates == pytest.approx(part.process(theta).rates)


@pytest.mark.parametrize(
    ("text", "said", "equal"),
    [
        ("K2P{2}+F", "IQ-TREE ignores +F", False),
        ("JC+F", "IQ-TREE ignores +F", False),
        ("TNe{2,3}+F{.4,.1,.2,.3}", "IQ-TREE ignores +F", False),
        ("HKY{2}+FU", "+FU with no numbers", False),
        ("TPM2{2,3}", "write TPM2u+F", True),
        ("F81+F{.5,0,.2,.3}", "was raised", False),
        ("K2P{2}+FQ", None, True),
        ("HKY{2}+FU{.4,.1,.2,.3}", None, False),
    ],
)
def test_what_iqtree_reads_otherwise_gets_a_note(text, said, equal):
    remarks = Remarks()
    process = model_for(sequences("dna"), text, remarks).parts[0].process(np.empty(0))
    assert [said in note for note in remarks.notes] == ([True] if said else [])
    assert (np.ptp(process.frequencies) == 0) == equal


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("LG+C60+F+G", "C60 is a profile mixture"),
        ("C20", "C20 is a profile mixture"),
        ("LG4X", "LG4X is a mixture of matrices"),
        ("MIX{JC,HKY{2}+F}+G", "MIX is a mixture"),
        ("NQ.plant+G4", "NQ.plant is a model that is not reversible"),
        ("RY3.3b+G", "RY3.3b is a Lie Markov model"),
        ("GTR20+FO", "GTR20 is a protein matrix estimated"),
        ("GY+F3X4", "GY is a model of codons"),
        ("GTR+FO*H4", "H4 is a model of heterotachy"),
        ("GTR+ASC_STAM{1/2/3/4}", "ASC_STAM is a correction"),
        ("MFP", "MFP is a request"),
        ("Q.plants+G", "Q.plants is not known .nearest: 'Q.plant'"),
        ("Q.plant", "Q.plant is for protein"),
        ("JC+G+R", "keep one"),
        ("JC+I+ASC", "keep one"),
        ("JC+ASC", r"has \d+ that are constant"),
        ("JC+R2{.5,1,.4,2}", "sum to 1"),
        ("JC+R3{.5,1,.5,2}", "3 pairs"),
        ("JC+R2{1}", "2 pairs"),
        ("TIM2{1,2,3,4,5,1}", "rate_AC_AT, rate_AG, rate_CT"),
    ],
)
def test_a_refusal_names_the_model_and_the_reason(text, message):
    with pytest.raises(InputError, match=message):
        model_for(sequences("dna"), text, Remarks())


def test_a_mangled_name_is_understood_or_refused():
    rng, alignment, accepted = np.random.default_rng(1), sequences("dna"), 0
    pieces = [*"+{},/*.0149eFGIR- ", "", "ASC", "{1}", "{0,0}"]
    for text in ["TIM2{2,3,4}+F{.4,.1,.2,.3}+I{.1}+R2{.5,1,.5,2}", "TVM+FO+R3", "010010+G"] * 200:
        at = rng.integers(len(text) + 1)
        text = text[:at] + rng.choice(pieces) + text[at + rng.integers(3) :]
        try:
            model = model_for(alignment, text, Remarks())
        except InputError:
            continue
        process = model.parts[0].process(model.start())
        assert process.weights @ process.rates == pytest.approx(1), text
        assert process.weights.sum() + process.invariant == pytest.approx(1), text
        accepted += 1
    assert accepted > 40


def test_a_matrix_from_a_file_outlives_the_file(tmp_path):
    path = tmp_path / "my own+1" / "LG"
    path.parent.mkdir()
    path.write_text((MATRICES / "mtZOA.dat").read_text())
    alignment = sequences("protein")
    for terms in "", "+F+G4{0.5}":
        assert score(alignment, f"{path}{terms}") == score(alignment, f"mtZOA{terms}")
    assert stated_model(f"{path}+G4").parts[0].label.endswith("my_own_1/LG+G4")
    given = "--tree", HERE / "tree.nwk", "--model", f"{path}+G4", "--out", tmp_path / "saved"
    run(fit, HERE / "protein.fasta", *given)
    path.unlink()
    saved = read_fit(tmp_path / "saved", Remarks())
    likelihood = Likelihood(compress(alignment), saved.model, saved.tree)
    assert likelihood.log_likelihood(saved.lengths, saved.theta) == pytest.approx(
        saved.log_likelihood
    )


def test_a_stored_model_opens_no_file():
    with pytest.raises(InputError, match="is not known"):
        parse_site_model(str(MATRICES / "LG.dat"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 " * 190 + "A R N", "190 number"),
        ("-1 " + "1 " * 189 + "0.05 " * 20, "none negative"),
        ("0 " * 190 + "0.05 " * 20, "not all zero"),
        ("1 " * 400 + "0.05 " * 20, "sum to 1"),
    ],
    ids=["short", "negative", "zero", "square"],
)
def test_a_bad_matrix_is_refused(tmp_path, text, message):
    (tmp_path / "bad.dat").write_text(text)
    with pytest.raises(InputError, match=f"bad.dat is not a protein matrix.*{message}"):
        stated_model(f"{tmp_path / 'bad.dat'}+G4")


def test_best_model_gives_the_likelihood_that_iqtree_reported():
    partitions = "--partitions", HERE / "fitted.best_model.nex"
    printed = run(loglik, HERE / "fitted.treefile", HERE / "dna.fasta", *partitions, "--quiet")
    assert float(printed) == pytest.approx(-2714.2739, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "models"),
    [
        ("different", ["TIM2e", "K3P"]),
        ("same", ["K3P", "K3P"]),
        ("best_model", ["K80{5}+FQ", "K80{4}+FQ"]),
    ],
)
def test_each_partition_of_a_best_scheme_has_its_model(tmp_path, name, models):
    given = "--tree", CASE / "tree.nwk", "--partitions", CASE / f"{name}.nex"
    run(fit, CASE / "aln.fa", *given, "--out", tmp_path / "saved")
    model = read_fit(tmp_path / "saved", Remarks()).model
    assert (model.part_names, [part.text for part in model.parts]) == (["a", "b"], models)
