"""`fastdate.date` as a user meets it."""

import datetime
import inspect
import io
import os
import pydoc
import re
import signal

import numpy as np
import pytest
from Bio import Phylo

import fastdate
from fastdate._cli.date import date as command
from tests.support.commands import DATES, OUTBREAK, RATITES

FAST = {"ess": 20, "chains": 2, "seed": 1}


def test_the_keywords_are_the_options():
    tree, *keywords = inspect.signature(fastdate.date).parameters.values()
    options = inspect.signature(command).parameters
    assert {keyword.name for keyword in keywords} == set(options) - {"trees"}
    assert tree.name == "tree" and all(each.kind is each.KEYWORD_ONLY for each in keywords)
    assert [k.name for k in keywords if k.default != options[k.name].default] == ["quiet"]
    with pytest.raises(TypeError, match="Did you mean 'sites'"):
        fastdate.date(RATITES, site=100)


def test_help_gives_each_option_its_meaning():
    text = pydoc.plain(pydoc.render_doc(fastdate.date))
    for name in list(inspect.signature(fastdate.date).parameters)[1:]:
        assert re.search(rf"^ +{name} : \S+\n +\S.{{15}}", text, re.MULTILINE), name
    assert "The column of tip names in `dates`." in text and "uniform(low,high)" in text
    assert not re.search(r"--[a-z]", text)


def test_nothing_is_printed_written_or_taken_over(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGINT)
    assert fastdate.date(RATITES, **FAST).converged
    assert capfd.readouterr() == ("", "") and os.listdir() == []
    assert signal.getsignal(signal.SIGINT) is handler


def test_out_force_and_quiet(tmp_path, capfd):
    result = fastdate.date(RATITES, **FAST, out=tmp_path / "out", quiet=False)
    printed = capfd.readouterr()
    assert printed.out == "" and "sampling" in printed.err
    assert [printed.err.count(note) for note in result.notes] == [1] * len(result.notes)
    assert list(fastdate.load(tmp_path / "out").nodes) == list(result.nodes)
    with pytest.raises(fastdate.InputError, match="already holds a result"):
        fastdate.date(RATITES, out=tmp_path / "out")
    fastdate.date(RATITES, quick=True, seed=9, out=str(tmp_path / "out"), force=True)
    assert fastdate.load(tmp_path / "out").seed == 9
    assert not (tmp_path / "out" / "checkpoint.npz").exists()


def test_objects_give_what_files_give(tmp_path):
    (tmp_path / "tree.nwk").write_text(OUTBREAK)
    texts = DATES | {"a": "2004-03-15", "b": "[2006.5:2007.0]"}
    (tmp_path / "d.tsv").write_text("".join(f"{name}\t{date}\n" for name, date in texts.items()))
    from_files = fastdate.date(tmp_path / "tree.nwk", dates=tmp_path / "d.tsv", sites=2000, **FAST)
    objects = DATES | {"a": datetime.date(2004, 3, 15), "b": [2006.5, 2007.0], "l": np.nan}
    objects["c"] = np.float64(objects["c"])
    tree = Phylo.read(io.StringIO(OUTBREAK), "newick")
    numpy = {"sites": np.int64(2000), "quick": np.False_}
    from_objects = fastdate.date(tree, dates=objects, **numpy, **FAST, out=tmp_path / "out")
    assert list(from_objects.nodes) == list(from_files.nodes)


@pytest.mark.parametrize(
    ("tree", "options", "message"),
    [
        (5, {}, "path or a Bio.Phylo tree"),
        ([], {}, "empty"),
        ([RATITES, RATITES], {}, "pool=True"),
        (RATITES, {"dates": [1, 2]}, "list"),
        (RATITES, {"ess": 0}, "--ess"),
        (RATITES, {"scheduler": 8786}, "--scheduler"),
    ],
)
def test_bad_arguments(tree, options, message):
    with pytest.raises(fastdate.InputError, match=message):
        fastdate.date(tree, **options)


class Series(dict):
    """Like that of pandas, it is neither true nor false."""

    def __bool__(self):
        raise ValueError("ambiguous")


def test_none_is_the_default_and_names_may_be_numbers():
    tree = Phylo.read(io.StringIO("((1:.01,2:.02):.01,(3:.03,4:.02):.01);"), "newick")
    dates = Series({1: 2000.0, 2: 2001.0, 3: 2002.0, 4: 2001.0})
    unset = dict.fromkeys(["ess", "max_time", "outliers", "moves"])
    result = fastdate.date(tree, dates=dates, calibrate={(1, 2): 1999.0}, quick=True, **unset)
    assert [result.settings[name] for name in unset] == [200, "1h", "redate", "tuned"]
    assert (result.settings["dates"]["3"], result.settings["calibrate"]) == (2002, {"1,2": 1999})
