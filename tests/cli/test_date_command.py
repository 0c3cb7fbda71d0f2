"""`fastdate date` as a user meets it."""

import os
import random
import re
import subprocess
import sys

import pytest
import typer

import fastdate
from fastdate._cli import date as date_command
from fastdate._cli.app import app
from fastdate._cli.main import plain_date_command
from fastdate._options import KEYWORDS, flag
from tests.support import commands
from tests.support.commands import RATITES, run, summary

FAST = ["--ess", 20, "--chains", 2]


def imports(*arguments, **options):
    loud = commands.environment() | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = run(*arguments, env=loud, **options)
    return done, set(re.findall(r"^import time:.*\| +(\S+)$", done.stderr, re.MULTILINE))


def test_a_plain_run(tmp_path):
    inputs = commands.write_outbreak(tmp_path)
    done, modules = imports("date", *inputs, *FAST, cwd=tmp_path)
    out = tmp_path / "outbreak.fastdate"
    assert "Root date" in done.stdout and "outbreak.fastdate" in done.stdout
    assert {"nodes.tsv", "tree.nexus", "report.html", "checkpoint.npz"} < set(os.listdir(out))
    assert not [name for name in os.listdir(out) if name.startswith((".", "request"))]

    result = summary(out)
    assert result["converged"] and result["notes"] and result["warnings"]
    for remark in result["notes"] + result["warnings"]:
        assert done.stderr.count(remark) == 1 and remark not in done.stdout
    assert done.stderr.index("have no date") < done.stderr.index("warming up")

    assert "llvmlite" in modules
    heavy = (
        "fastdate._run.batch",
        "dask",
        "distributed",
        "scipy.stats",
        "scipy.special",
        "openpyxl",
    )
    assert not [name for name in modules if name.startswith(heavy)]

    options = {"dates": inputs[2], "sites": 2000, "ess": 20, "chains": 2, "seed": result["seed"]}
    assert list(fastdate.date(inputs[0], **options).nodes) == list(fastdate.load(out).nodes)


def test_quiet_keeps_the_warnings_and_standard_input_is_a_tree(tmp_path):
    tree, *options = commands.write_outbreak(tmp_path)
    done = run("date", "-", *options, *FAST, "--quiet", input=tree.read_text(), cwd=tmp_path)
    assert {line.split(":")[0] for line in done.stderr.splitlines()} == {"Warning"}
    assert summary(tmp_path / "tree.fastdate")["num_tips"] == 12


@pytest.mark.parametrize("arguments", [["--help"], ["date", "--help"], ["resume", "-h"]])
def test_help_needs_no_numerical_library(arguments):
    done, modules = imports(*arguments)
    assert done.stdout.startswith("Usage: fastdate") and "typer" in modules
    assert not {"numpy", "numba"} & modules


def test_a_command_line_means_the_same_without_typer(monkeypatch):
    seen, rng = [], random.Random(1)
    monkeypatch.setattr(date_command, "date_into_folder", lambda *given: seen.append(given))
    monkeypatch.setattr(date_command, "Options", dict)
    command = typer.main.get_command(app)
    values = ["3", "007", "-1", "1.5", "", "-", "a=b", "--quick", "é x", "--", "-h"]
    plain = 0
    for _ in range(300):
        words = ["date", "tree.nwk"]
        for name in rng.choices([*KEYWORDS, *["calibrate"] * 9, "see"], k=rng.randrange(5)):
            value = rng.choice(values + ["12"] * 9)
            words += rng.choice([[flag(name), value], [f"{flag(name)}={value}"], [flag(name)]])
        if found := plain_date_command(words):
            command(words, standalone_mode=False)
            trees, given = seen.pop()
            defaults = {name: field.default for name, field in KEYWORDS.items()}
            given["sites"] = given["sites"] and int(given["sites"])
            assert (trees, given) == (found[0], defaults | found[1]), words
            plain += 1
    assert 100 < plain < 280


def test_version():
    assert run("--version").stdout == f"fastdate {fastdate.__version__}\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.nwk"], "There is no file absent.nwk"),
        ([RATITES, "--dates", "absent.tsv"], "There is no file absent.tsv"),
        ([RATITES, "--clock", "slow"], "--clock must be one of"),
        ([RATITES, "--calibrate", "EMU,KIWU=5"], "nearest: 'KIWI'"),
        ([RATITES, "--pool"], "--pool needs two or more trees"),
        (["a.nwk", "b.nwk"], "None of the 2 trees could be dated"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(tmp_path, arguments, message):
    done = run("date", *arguments, status=2, cwd=tmp_path)
    assert done.stderr.count("Error: ") == 1 and message in done.stderr.splitlines()[-1]
    assert done.stdout == "" and os.listdir(tmp_path) == []


def test_an_earlier_result_is_safe(tmp_path):
    fastdate.date(RATITES, ess=20, chains=2, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "--force" in run("date", RATITES, "--out", tmp_path, status=2).stderr
    run("date", "-", "--out", tmp_path, "--force", input="(a,b);", status=2)
    own = run("date", tmp_path / "tree.nwk", "--out", tmp_path, "--force", status=2)
    assert "would replace the input" in own.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes")
def test_a_reader_that_leaves_costs_no_result(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    arguments = commands.command("date", RATITES, *FAST, "--out", tmp_path)
    done = subprocess.run(arguments, stdout=writing, stderr=writing, env=commands.environment())
    os.close(writing)
    assert done.returncode == 0 and summary(tmp_path)["converged"]


def test_fit_and_loglik_read_standard_input(tmp_path):
    (tmp_path / "tree.nwk").write_text("(a:0.1,b:0.1,c:0.1);")
    for arguments in (["fit", "-"], ["loglik", "tree.nwk", "-"], ["loglik", "-", "none.fasta"]):
        done = run(*arguments, input=">a\nACGT\n", cwd=tmp_path, status=2)
        assert done.stderr.startswith("Error: standard input ")
