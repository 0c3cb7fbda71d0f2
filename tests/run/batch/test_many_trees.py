import io
import os
import signal
import sys

import pytest
from Bio import Phylo

import fastdate
from fastdate._errors import Remarks
from fastdate._options import Options
from fastdate._read.trees.read import read_trees
from fastdate._run.batch.missing_tips import read_evidence_among
from fastdate._run.batch.processes import Processes, WorkerDied
from fastdate._run.batch.store import tree_names
from fastdate._run.request import InputTree
from tests.support import commands
from tests.support.commands import RATITES, nodes, run, started, summary, table, wait_until

GENES = [
    "((a:1,b:1.2):1,(c:1.5,d:1.4):0.6,e:3);",
    "((a:1,b:1.2):1,(c:1.5,d:1.4",
    "((a:2,b:2.1):2,c:4,e:6);",
    "((a:1,c:1.1):1,d:2,e:3);",
]
CALIBRATIONS = {"calibrate": ["a,b=uniform(9,11)", "c,d=uniform(10,20)"]}
OPTIONS = ["--ess", 20, "--chains", 2, "--seed", 5]
OPTIONS += [word for text in CALIBRATIONS["calibrate"] for word in ("--calibrate", text)]


def phylo(text):
    return Phylo.read(io.StringIO(text), "newick")


def write_genes(folder):
    (folder / "genes.nwk").write_text("\n".join(text.rstrip(";") + ";" for text in GENES))
    (folder / "=other.nwk").write_text("((a:1,c:1.1):1,f:2,e:3);")
    return ["date", "genes.nwk", "=other.nwk", "absent.nwk", *OPTIONS]


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    done = run(*write_genes(folder), "--threads", 2, cwd=folder)
    return folder / "trees.fastdate", done


def test_bad_trees_stop_no_others(batch):
    out, done = batch
    rows = table(out)
    assert {name: row["status"] for name, row in rows.items()} == {
        **dict.fromkeys(["genes-1", "genes-3", "genes-4"], "converged"),
        **dict.fromkeys(["genes-2", "_other", "absent"], "failed"),
    }
    assert "genes.nwk, tree 2" in rows["genes-2"]["message"]
    assert "nothing sets its scale of time" in rows["_other"]["message"]
    assert rows["_other"]["source"] == "'=other.nwk"
    assert "c,d=uniform(10,20) (--calibrate) was left out" in rows["genes-3"]["message"]
    assert "3 failed" in done.stdout and "genes-2 failed" in done.stderr
    assert sorted(os.listdir(out / "trees")) == ["genes-1", "genes-3", "genes-4"]


def test_a_row_is_what_its_seed_gives_alone(batch, tmp_path):
    out, _ = batch
    row = table(out)["genes-1"]
    alone = fastdate.date(phylo(GENES[0]), **CALIBRATIONS, ess=20, chains=2, seed=int(row["seed"]))
    stored = fastdate.load(out / "trees" / "genes-1")
    assert list(stored.nodes) == list(alone.nodes)
    assert float(row["root_age_upper"]) == pytest.approx(alone.parameters["root_age"].upper)
    assert len({row["seed"] for row in table(out).values()}) == 6
    stored.write(tmp_path)
    assert (tmp_path / "report.html").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_stopped_batch_resumes_and_keeps_what_was_done(batch, tmp_path):
    out = tmp_path / "trees.fastdate"
    first = out / "trees" / "genes-1" / "summary.json"
    with started(*write_genes(tmp_path), "--threads", 1, cwd=tmp_path) as process:
        wait_until(first.exists)
        # Workers share standard error, so its end means that they have gone too.
        assert commands.signalled(process, signal.SIGINT)[0] == 130
    assert [table(out)[name]["status"] for name in ("genes-1", "_other")] == [
        "converged",
        "pending",
    ]
    written = first.stat().st_mtime_ns
    (tmp_path / "genes.nwk").unlink()
    with started("resume", out) as process:
        commands.read_until(process, "dating")
        commands.signalled(process, signal.SIGKILL)
    run("resume", out)
    assert table(out) == table(batch[0]) and first.stat().st_mtime_ns == written
    assert nodes(out / "trees" / "genes-4") == nodes(batch[0] / "trees" / "genes-4")

    run("resume", out, "--ess", 60)
    assert summary(first.parent)["settings"]["ess"] == 60
    (out / "trees" / "mine.nwk").write_text("")
    with pytest.raises(fastdate.InputError, match="--force"):
        fastdate.date(RATITES, out=out)
    fastdate.date(RATITES, quick=True, out=out, force=True)
    assert os.listdir(out / "trees") == ["mine.nwk"] and not (out / "trees.tsv").exists()


def test_a_mistaken_option_leaves_an_earlier_batch_alone(batch):
    out, _ = batch
    before = table(out), sorted(out.rglob("*"))
    mistaken = ["--outgroup", "typo", "--threads", 1, "--out", out, "--force"]
    done = run("date", "genes.nwk", *mistaken, status=2, cwd=out.parent)
    assert "None of the 4 trees could be dated" in done.stderr and "'typo'" in done.stderr
    for own in (out / "trees" / "genes-1" / "tree.nwk", out / "trees.tsv"):
        with pytest.raises(fastdate.InputError, match="would replace the input"):
            fastdate.date(own, out=out, force=True)
    assert (table(out), sorted(out.rglob("*"))) == before


def evidence(**options):
    remarks = Remarks()
    (tree,) = read_trees(phylo("((a:1,b:1)pair:1,c:2,d:3);"), remarks)
    found = read_evidence_among(list("xabcdy"), tree, Options(**options), remarks)
    assert found.tree.names == list("abcd")
    return found, " ".join(remarks.warnings)


def test_calibrations_on_absent_tips():
    found, warnings = evidence(calibrate=["a,x=1", "b,c,y=3", "pair=2", "a,b,c,d,x=9"])
    assert [(c.tips, c.prior.fixed) for c in found.calibrations] == [
        ((1, 2), 3),
        ((0, 1), 2),
        ((), 9),
    ]
    assert "a,x=1 (--calibrate) was left out: the tree lacks 'x'" in warnings
    assert "b,c,y=3 (--calibrate) was put on the ancestor of its other tips" in warnings
    with pytest.raises(fastdate.InputError, match="no tip 'typo'"):
        evidence(calibrate=["a,x=1", "a,typo=2"])


def test_dates_and_outgroups_on_absent_tips():
    dates = dict(zip("yxdcba", [2000.5, 2001.5, 2002.5, 2003.5, 2004.5, 2005.5], strict=True))
    found, warnings = evidence(dates=dates, outgroup="x,d")
    assert found.dates.earliest.tolist() == [2005.5, 2004.5, 2003.5, 2002.5]
    assert found.outgroup == (3,) and not warnings
    found, warnings = evidence(outgroup="x,y")
    assert found.outgroup == () and "root was sampled" in warnings
    with pytest.raises(fastdate.InputError, match="None of the tree's tips has a date"):
        evidence(dates={"x": 2000.5, "y": 2001.5})


def test_names_are_distinct_plain_folders():
    paths = ["a/tree.nwk", "b/tree.nwk.gz", "b/TREE.nwk", "x.t", "x.t", "...", "-", None, None]
    names = tree_names([InputTree(path, "", Remarks()) for path in paths])
    assert names[:2] == ["a-tree", "b-tree"]
    assert len({name.casefold() for name in names}) == len(paths)
    assert all(name[0].isalnum() and "/" not in name for name in names)


def mortal(shared, data):
    if data == b"die":
        os._exit(1)
    return shared + data


def test_a_worker_that_dies_fails_only_its_task():
    with Processes(1) as workers:
        workers.share(b"+")
        futures = [workers.submit(mortal, data) for data in (b"a", b"die", b"b")]
        assert futures[0].result() + futures[2].result() == b"+a+b"
        with pytest.raises(WorkerDied):
            futures[1].result()
