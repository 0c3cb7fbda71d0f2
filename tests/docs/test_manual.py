"""The examples and the tutorials run, and the manual matches the program."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import fastdate
from fastdate._cli.app import app

HOME = Path(__file__).parents[2]
PAGES = [HOME / "README.md", *sorted((HOME / "docs").glob("*.md"))]


def python(arguments, folder):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(HOME)},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    assert "not converged" not in done.stderr
    return done.stdout


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (HOME / "docs" / page).read_text(), re.DOTALL)


@pytest.fixture
def clone(tmp_path):
    for name in ("data", "tests"):
        (tmp_path / name).symlink_to(HOME / name)
    return tmp_path


@pytest.mark.parametrize("script", sorted((HOME / "examples").glob("*.py")), ids=lambda p: p.name)
def test_an_example_runs(script, tmp_path):
    assert re.search(r"\d\.\d", python([script], tmp_path))


@pytest.mark.parametrize("page", ["fossils.md", "outbreak.md", "loci.md", "nextstrain.md"])
def test_a_tutorial_runs(page, clone):
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line)
        pytest.importorskip(program)
        python(["-m", program, *arguments], clone)
    named = re.findall(r"`(\w[\w-]*/[\w./]+\.\w+)`", (HOME / "docs" / page).read_text())
    assert named and [name for name in named if not (clone / name).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_are_shown_with_options_that_they_have(page):
    commands = typer.main.get_command(app).commands
    text = page.read_text().replace("\\\n", " ")
    # `refine` reads its own options, and its tutorial is run.
    for name, rest in re.findall(r"^fastdate (?!refine)(\w+)(.*--.*)", text, re.MULTILINE):
        known = {flag for option in commands[name].params for flag in option.opts}
        assert set(re.findall(r"--[a-z-]+", rest)) <= known


@pytest.mark.parametrize("page", ["architecture.md", "sampler.md", "likelihoods.md"])
def test_contributors_are_sent_to_code_that_exists(page):
    text = (HOME / "docs" / page).read_text()
    paths = re.findall(r"`((?:_|tests/|benchmarks/)[\w/.]+)`", text)
    homes = (HOME, HOME / "fastdate")
    assert paths and [p for p in paths if not any((home / p).exists() for home in homes)] == []
    for name, path in re.findall(r"`(\w+)` in\s+`(_[\w/]+\.py)`", text):
        assert re.search(rf"\b{name}\b", (HOME / "fastdate" / path).read_text()), (name, path)


def test_the_python_page_runs(clone):
    assert "True" in python(["-c", blocks("python.md", "python")[0]], clone)


def test_every_option_is_described():
    page = (HOME / "docs" / "options.md").read_text()
    date = typer.main.get_command(app).commands["date"]
    options = {name for option in date.params for name in option.opts if name.startswith("--")}
    assert options == set(re.findall(r"`(--[a-z-]+)", page))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_citation_has_this_version():
    assert f"\nversion: {fastdate.__version__}\n" in (HOME / "CITATION.cff").read_text()


def test_every_command_is_there():
    described = re.findall(r"^\| `fastdate (\w+)", (HOME / "docs/options.md").read_text(), re.M)
    assert set(described) == set(typer.main.get_command(app).commands)


def test_a_simulated_alignment_is_scored_fitted_and_dated(tmp_path):
    def run(line):
        return python(["-m", "fastdate", *shlex.split(line)], tmp_path)

    run("simulate --shape yule --tips 6 --sites 2000 --alignment --model JC --seed 1 --out sim")
    given = float(run("loglik sim/tree.nwk sim/alignment.fasta --model JC"))
    fitted = run("fit sim/alignment.fasta --tree sim/tree.nwk --model JC --out saved.fit")
    assert given < float(re.search(r"log-likelihood\s+(\S+)", fitted)[1]) < given + 25
    run("date sim/tree.nwk --hessian saved.fit --seed 1 --out dated")
    assert fastdate.load(tmp_path / "dated").settings["likelihood"] == "normal"
