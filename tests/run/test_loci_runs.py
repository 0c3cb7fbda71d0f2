"""Dating a species tree from gene trees, from the files to the result."""

import csv
import dataclasses
import re
import shutil

import numpy as np
import pytest

import fastdate
from fastdate._errors import InputError, Remarks
from fastdate._options import Options
from fastdate._output.formats.trees import bare_newick
from fastdate._progress import RunObserver
from fastdate._read.trees.read import read_trees
from fastdate._run.prepare import prepare
from fastdate._run.run import date_trees, resume
from fastdate._tree import drop_tips, tips_below
from tests.support.commands import nodes, run, summary
from tests.support.loci import simulated

SHORT = {"seed": 1, "ess": 50, "chains": 2, "threads": 1}


def job_of(species, **options):
    tree = read_trees(species, Remarks(), need_lengths=False)[0]
    return prepare(tree, None, Options(**options, seed=1), Remarks())


def said(remarks, words):
    return any(words in sentence for sentence in remarks)


def ages_and_truth(result, truth):
    tree, (tips, start, end) = truth.true_tree, tips_below(truth.true_tree)
    inner = range(tree.num_tips, tree.root)
    clades = [[tree.names[tip] for tip in tips[start[v] : end[v]]] for v in inner]
    found = [result.ancestor(clade).age for clade in clades]
    return np.array([(x.mean, x.lower, x.upper) for x in found]).T, truth.ages[inner]


def test_intervals_shrink_only_if_lineages_share_one_rate(tmp_path):
    widths = {}
    for sigma, clock in (0, None), (0.3, None), (0.3, "strict"):
        covered, width = [], []
        for seed in range(3):
            data = simulated(100, 20, seed, sigma)
            species, options = data.write(tmp_path)
            result = fastdate.date(species, **options, **SHORT, clock=clock)
            (_, lower, upper), truth = ages_and_truth(result, data.truth)
            covered.append(np.mean((lower <= truth) & (truth <= upper)))
            width.append(np.median((upper - lower) / truth))
            assert result.converged and said(result.warnings, "--clock strict") == bool(clock)
        # A tree's ages err together: three trees give the share covered an error of about 0.06.
        assert np.mean(covered) < 0.6 if clock else np.mean(covered) > 0.95 - 3 * 0.06
        widths[sigma, clock] = np.mean(width)
    assert widths[0, None] < widths[0.3, None] / 3


def test_the_command_dates_a_folder_of_loci(tmp_path):
    data = simulated(30, 12)
    species, _ = data.write(tmp_path)
    data.trees[4] = dataclasses.replace(data.trees[4], length=data.trees[4].length * 1000)
    (genes := tmp_path / "genes").mkdir()
    for number, tree in enumerate(data.trees):
        (genes / f"g{number}.treefile").write_text("".join(bare_newick(tree)))
    (tmp_path / "sites.tsv").write_text("".join(f"g{i}\t{1000 + i}\n" for i in range(30)))
    given = "--loci", genes, "--sites", tmp_path / "sites.tsv", "--calibrate", "root=100"
    done = run("date", species, *given, "--root", "keep", "--seed", 1, "--out", tmp_path / "out")
    assert "1 of the 30 loci were left out" in " ".join((done.stdout + done.stderr).split())

    with open(tmp_path / "out" / "loci.tsv", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert [(row["locus"], int(row["sites"]), int(row["tips"])) for row in rows] == [
        (f"g{i}", 1000 + i, tree.num_tips) for i, tree in enumerate(data.trees)
    ]
    wild = rows.pop(4)
    assert "fast" in wild["flag"] and float(wild["share_used"]) == 0
    assert all(not row["flag"] and float(row["share_used"]) == 1 for row in rows)
    truth = np.delete(data.loci.rates, 4) * np.average(
        data.truth.rates, weights=data.truth.true_tree.length
    )
    lower, upper = (
        np.array([float(row[f"rate_{end}"]) for row in rows]) for end in ("lower", "upper")
    )
    assert np.mean((lower < truth) & (truth < upper)) > 0.8 and np.max(upper / lower) < 2
    assert summary(tmp_path / "out")["settings"]["loci"] == str(genes)


def test_simulate_writes_loci_that_date_reads(tmp_path):
    given = "--shape", "yule", "--tips", 8, "--loci", 6, "--sites", 500, "--absent", 0
    assert "--loci" in run("simulate", *given, "--seed", 1, "--out", tmp_path).stdout
    job = job_of(tmp_path / "species.nwk", loci=tmp_path / "genes.nwk", sites=500)
    assert [(locus.facts["tips"], locus.facts["share_used"]) for locus in job.loci] == [(8, 1)] * 6
    assert len((tmp_path / "true_loci.tsv").read_text().splitlines()) == 7


class StopsAt(RunObserver):
    def __init__(self, phase):
        self.phase, self.reached = phase, False

    def watch(self, progress):
        self.reached |= progress.phase == self.phase
        if self.reached and self.phase == "fitting":
            raise KeyboardInterrupt

    def stop_wanted(self):
        return self.reached


@pytest.mark.parametrize("phase", ["fitting", "warming up"])
def test_a_stopped_run_resumes_to_the_same_result_without_its_files(tmp_path, phase):
    (inputs := tmp_path / "inputs").mkdir()
    data = simulated(8, 10)
    species, options = data.write(inputs)
    (inputs / "genes").mkdir()
    for number, tree in enumerate(data.trees):
        (inputs / "genes" / f"{number}.nwk").write_text("".join(bare_newick(tree)))
    (inputs / "sites.txt").write_text("".join(f"{i} 1000\n" for i in range(8)))
    options |= SHORT | {"loci": inputs / "genes", "sites": inputs / "sites.txt"}
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    fastdate.date(species, **options, out=whole)
    try:
        stopped = date_trees([species], Options(**options, out=broken), StopsAt(phase))
        assert not stopped.summary.converged
    except KeyboardInterrupt:
        assert phase == "fitting"
    shutil.rmtree(inputs)
    resume(broken, {}, None, RunObserver())
    assert nodes(broken) == nodes(whole) and summary(broken) == summary(whole)
    assert (broken / "loci.tsv").read_bytes() == (whole / "loci.tsv").read_bytes()


def test_the_species_trees_own_lengths_count_for_nothing(tmp_path):
    species, options = simulated(10, 10).write(tmp_path)
    bare = job_of(species, **options)
    lengths = iter(np.random.default_rng(0).exponential(3, 20))
    as_astral = re.sub(
        r"\)(?!;)", lambda _: f")'[pp1=0.9;q1=0.5]':{next(lengths)}", species.read_text()
    )
    species.write_text(as_astral)
    job = job_of(species, **options)
    assert np.array_equal(job.problem.skeleton.length, bare.problem.skeleton.length)
    assert job.problem.rooting.starts == bare.problem.rooting.starts
    assert said(job.remarks.notes, "own lengths are not used")


def test_astrals_root_is_not_trusted_in_silence(tmp_path):
    (tmp_path / "astral.nwk").write_text("(a,(b,(c,d)1:0.8));")
    (tmp_path / "genes.nwk").write_text("(a:0.1,b:0.12,(c:0.1,d:0.2):0.1);" * 3)
    given = {"loci": tmp_path / "genes.nwk", "sites": 100}
    assert said(job_of(tmp_path / "astral.nwk", **given).remarks.warnings, "ASTRAL")
    assert not job_of(tmp_path / "astral.nwk", **given, outgroup="d").remarks.warnings


@pytest.mark.parametrize(("wait", "warned"), [(0, False), (0.2, False), (15, True)])
def test_high_discordance_is_told(tmp_path, wait, warned):
    species, options = simulated(40, 30, coalescence=wait).write(tmp_path)
    job = job_of(species, **options)
    assert said(job.remarks.warnings, "Discordance is high") == warned
    assert (np.mean([locus.facts["share_used"] for locus in job.loci]) < 0.95) == warned


def test_a_polytomy_and_a_species_in_no_locus_are_dated_and_told(tmp_path):
    data = simulated(60, 12, sigma=0)
    data.trees = [drop_tips(t, np.flatnonzero(np.array(t.names) == "t1"))[0] for t in data.trees]
    species, options = data.write(tmp_path)
    result = fastdate.date(species, **options, **SHORT)
    assert result.converged and said(result.warnings, "1 species are in no gene tree")
    (age, lower, upper), truth = ages_and_truth(result, data.truth)
    tree = data.truth.true_tree
    unknown = np.arange(12, tree.root) == tree.parent[0]
    assert age[~unknown] == pytest.approx(truth[~unknown], rel=0.2)
    assert np.all(((upper - lower) / age)[unknown] > 2 * np.median((upper - lower) / age))

    data = simulated(60, 12, sigma=0)
    species, options = data.write(tmp_path)
    resolved = job_of(species, **options | {"root": None})
    species.write_text("(" + ",".join(tree.names) + ");")
    star = job_of(species, **options | {"root": None})
    assert said(star.remarks.notes, "polytomies were resolved")
    lengths = [np.sort(job.problem.skeleton.length) for job in (star, resolved)]
    assert lengths[0] == pytest.approx(lengths[1], rel=1e-3)


def test_dated_tips_may_be_dropped_as_outliers(tmp_path):
    data = simulated(20, 40, sigma=0.1, shape="flu")
    species, options = data.write(tmp_path)
    dates = dict(zip(data.truth.tree.names, data.truth.dates.latest.tolist(), strict=True))
    late = max(dates, key=dates.get)
    given = {"loci": options["loci"], "sites": 1000, "dates": dates | {late: 1990.5}}
    job = job_of(species, **given, outliers="drop")
    assert [outlier.name for outlier in job.outliers] == [late]
    assert job.problem.skeleton.num_tips == 39 and len(job.sequences.surrogate.linear) == 75
    tips = [len(set(tree.names) - {late}) for tree in data.trees]
    assert [locus.facts["tips"] for locus in job.loci] == tips


def test_sites_are_estimated_if_they_are_not_given(tmp_path):
    species, options = simulated(20, 30, locus_sites=300).write(tmp_path)
    job = job_of(species, **options | {"sites": None})
    assert said(job.remarks.notes, "taken to have 300 sites") and job.settings["sites"] is None


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"hessian": "in.BV"}, "no --hessian"),
        ({"alignment": "a.fasta"}, "not an alignment"),
        ({"likelihood": "counts"}, "drop --likelihood"),
        ({"topology": "sample"}, "keeps the species tree's topology"),
        ({"clocks": "shared"}, "drop --clocks shared"),
        ({"sites": 1}, "half a substitution"),
    ],
)
def test_what_does_not_go_with_loci_is_refused(tmp_path, changes, words):
    (tmp_path / "tree.nwk").write_text("(a:0.1,b:0.12,(c:0.1,d:0.2):0.1);")
    with pytest.raises(InputError, match=words):
        job_of(tmp_path / "tree.nwk", loci=tmp_path / "tree.nwk", **changes)
