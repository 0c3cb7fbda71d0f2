import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from fastdate._cli.fit import fit as fit_command
from fastdate._cli.loglik import loglik
from fastdate._errors import InputError, Remarks
from fastdate._likelihood.edges import split_keys, unrooted_binary, with_lengths
from fastdate._likelihood.fit_files.read import read_fit
from fastdate._likelihood.fit_files.saved import write_fit
from fastdate._likelihood.fitting.fit import fit
from fastdate._likelihood.models.spelling import model_for
from fastdate._likelihood.surrogate import joint_precision
from fastdate._read.alignments.alignment import Partition, compress
from fastdate._read.alignments.read import read_alignment
from fastdate._read.trees.read import read_trees
from fastdate._simulate.sequences import simulate_alignment, write_fasta

VERSION_1 = Path(__file__).parent / "version1"  # never to be written again
ROOTED = "(((a:.02,b:.05):.03,c:.09):.02,((d:.04,e:.0):.06,f:.11):.05);"


@pytest.fixture
def tree_of(tmp_path):
    def read(text):
        (tmp_path / "tree.nwk").write_text(text)
        return read_trees(tmp_path / "tree.nwk", Remarks(), need_lengths=False)[0]

    return read


def fit_of(alignment, tree, text="JC"):
    return fit(compress(alignment), model_for(alignment, text, Remarks()), tree, Remarks())


def test_a_saved_fit_matches_any_rooting_and_order(tmp_path, tree_of):
    tree, path = tree_of(ROOTED), tmp_path / "saved"
    alignment = simulate_alignment(tree, "K80{3}+G{1}", 900, np.random.default_rng(1))
    write_fit(first := fit_of(alignment, tree, "HKY+F+G4"), path)
    assert (read_fit(path, Remarks()).hessian == first.hessian).all()
    other = tree_of("(e,(d,(f,(c,(b,a)))));")
    rows = [tree.names.index(name) for name in other.names]
    expected = fit_of(replace(alignment, codes=alignment.codes[rows]), other, "HKY+F+G4")
    found = read_fit(path, Remarks(), other)
    assert (found.tree.parent == unrooted_binary(other).parent).all()
    assert found.lengths == pytest.approx(expected.lengths, abs=2e-4)
    assert found.hessian.diagonal() == pytest.approx(expected.hessian.diagonal(), rel=0.03)
    assert found.model.parts[0].text == first.model.parts[0].text
    star = read_fit(path, Remarks(), tree_of("(a,f,c,b,e,d);"))
    assert sorted(star.lengths) == sorted(first.lengths)
    with pytest.raises(InputError, match="another topology.*'a', 'c'"):
        read_fit(path, Remarks(), tree_of("(((a,c),b),((d,e),f));"))

    data, rng = path.read_bytes(), np.random.default_rng(2)
    for cut in rng.integers(len(data) - 30, size=30):
        path.write_bytes(data[:cut])
        with pytest.raises(InputError):
            read_fit(path, Remarks())


def test_a_version_1_fit_still_opens():
    saved = read_fit(VERSION_1 / "genes.fit", Remarks())
    alignment = read_alignment(VERSION_1 / "genes.fasta", Remarks(), tips=saved.tree.names)
    again = fit_of(alignment, saved.tree, "HKY+G4")
    assert saved.model.names == again.model.names
    assert saved.log_likelihood == pytest.approx(again.log_likelihood, abs=0.01)
    assert saved.lengths == pytest.approx(again.lengths, rel=0.02)
    assert saved.theta == pytest.approx(again.theta, abs=0.02)
    assert saved.hessian.diagonal() == pytest.approx(again.hessian.diagonal(), rel=0.05)


def block(printed, lengths):
    rows = "\n".join(" ".join(map(str, row)) for row in -np.diag(np.arange(1.0, 8)))
    return f"\n 5\n\n{printed}\n\n{lengths}\n\n{'0 ' * 7}\n\nHessian\n\n{rows}\n"


@pytest.mark.parametrize(
    ("species", "lengths", "diagonal", "warned"),
    [
        ("(((e,d),c),(b,a));", ".6 .1 .1 .3 .7 .2 .1", [7, 6, 4, 3, 2], False),
        ("(c,((e,d),(b,a)));", ".6 .1 .1 .7 .2 .1 .3", [6, 5, 7, 3, 2], False),
        ("(a,b,(c,(d,e)));", ".1 .2 .7 .3 .6 .1 .1", [1, 2, 4, 6, 7], False),
        ("(a,b,(c,(d,e)));", ".6 .1 .1 .3 .7 .2 .1", None, True),
    ],
)
def test_vectors_in_another_order_than_the_tree(
    tmp_path, tree_of, species, lengths, diagonal, warned
):
    (tmp_path / "h").write_text(block("(a:.1,b:.2,(c:.3,(d:.1,e:.1):.6):.7);", lengths))
    result = read_fit(tmp_path / "h", remarks := Remarks(), tree_of(species))
    tips = np.argsort(result.tree.names)
    assert result.lengths[tips].tolist() == [0.1, 0.2, 0.3, 0.1, 0.1]
    assert bool(remarks.warnings) == warned
    assert warned or (-result.hessian.diagonal()[tips]).tolist() == diagonal


def test_a_damaged_hessian_file_is_refused(tmp_path):
    text = block("(a:.1,b:.2,(c:.3,(d:.1,e:.1):.6):.7);", ".1 .2 .7 .3 .6 .1 .1")
    for bad in (text[:-9], text.replace(" .7 ", " .8 "), text.replace("-7.0", "nan"), ">a\nACGT"):
        (tmp_path / "h").write_text(bad)
        with pytest.raises(InputError):
            read_fit(tmp_path / "h", Remarks())


@pytest.mark.skipif(not shutil.which("mcmctree"), reason="needs PAML")
@pytest.mark.parametrize("species", ["(((a,b),c),((d,e),f));", "(f,((e,d),(c,(b,a))));"])
@pytest.mark.parametrize(
    ("speeds", "absent"),
    [
        ([1], [""]),
        ([1, 0.1, 3], ["", "", ""]),
        ([1, 2, 0.5], ["f", "", "ac"]),
        ([1, 2, 0.5], ["f", "b", "d"]),
    ],
)
def test_mcmctrees_own_files_give_our_approximation(tmp_path, tree_of, species, speeds, absent):
    rng, tree = np.random.default_rng(3), tree_of(ROOTED)
    blocks = [
        simulate_alignment(with_lengths(tree, tree.length[:-1] * s), "JC", 3000, rng)
        for s in speeds
    ]
    with open(tmp_path / "seq", "w") as file:
        for b, lacking in zip(blocks, absent, strict=True):
            file.write(f"{6 - len(lacking)} 3000\n")
            for row, name in enumerate(b.names):
                if name in lacking:
                    b.codes[row] = b.alphabet.code_of_byte[ord("-")]
                else:
                    file.write(f"{name}  {b.sequence(row)}\n")
    (tmp_path / "species").write_text(f"6 1\n{species}\n")
    (tmp_path / "mcmctree.ctl").write_text(
        f"seqfile = seq\ntreefile = species\noutfile = out\nndata = {len(speeds)}\nusedata = 3\n"
        "clock = 2\nRootAge = <1\nmodel = 0\nalpha = 0\n"
    )
    subprocess.run(["mcmctree"], cwd=tmp_path, capture_output=True, input="", timeout=60)
    theirs = read_fit(tmp_path / "out.BV", remarks := Remarks(), tree)
    parts = [Partition(str(p), np.arange(3000) + 3000 * p) for p in range(len(speeds))]
    ours = fit_of(
        replace(blocks[0], codes=np.hstack([b.codes for b in blocks]), partitions=parts), tree
    )
    assert not remarks.warnings
    assert split_keys(theirs.tree) == split_keys(ours.tree)
    assert theirs.theta == pytest.approx(ours.theta, abs=0.01)
    spread = joint_precision(ours).diagonal() ** -0.5
    assert (np.abs(theirs.lengths**0.5 - ours.lengths**0.5) < 0.25 * spread[:9]).all()
    assert joint_precision(theirs).diagonal() ** -0.5 == pytest.approx(spread, rel=0.1)


def test_the_commands(tmp_path, tree_of, monkeypatch):
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    app.command()(fit_command)
    app.command()(loglik)
    tree = tree_of(ROOTED.replace("a:", "'it''s (a)':").replace(" (a)", "(a)"))
    write_fasta(simulate_alignment(tree, "JC", 2000, np.random.default_rng(4)), tmp_path / "x.fa")

    def run(line):
        return CliRunner().invoke(app, line.split(), catch_exceptions=False)

    assert "one was built" in run("fit x.fa --model JC").stderr
    saved = read_fit("x.fit", Remarks(), tree)
    printed = run("loglik x.fit.nwk x.fa --model JC").stdout
    assert float(printed) == pytest.approx(saved.log_likelihood, abs=1e-4)
    assert "kappa" in run("fit x.fa --tree tree.nwk --force").stdout
    for line, reason in {
        "fit x.fa": "--force",
        "fit x.fa --out x.fa --force": "one of the inputs",
        "fit x.fa --out no/x": "another --out",
        "loglik tree.nwk x.fa --model HKY+G4": "kappa, gamma_shape",
        "loglik tree.nwk x.fa --model LG": "x.fa holds DNA",
    }.items():
        with pytest.raises(InputError, match=reason):
            run(line)
