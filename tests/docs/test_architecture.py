"""The architecture page is true, and the compile cache can't go stale."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

HOME = Path(__file__).parents[2]
PACKAGE = HOME / "fastdate"
PACKAGES = re.findall(r"^\| `(_\w+)` \|", (HOME / "docs/architecture.md").read_text(), re.MULTILINE)


def python(code, folder, **environment):
    return subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"} | environment,
        capture_output=True,
        text=True,
        check=True,
    ).stdout.split()


def test_every_package_is_listed():
    assert set(PACKAGES) == {path.parent.name for path in PACKAGE.glob("*/__init__.py")} - {"_jit"}


def test_a_package_imports_only_from_those_above_it():
    upward = []
    for position, package in enumerate(PACKAGES):
        for path in (PACKAGE / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ImportFrom):
                    below = set(node.module.split(".")) & set(PACKAGES[position + 1 :])
                    upward += [(package, path.name, name) for name in below]
    assert upward == []


def test_a_plain_run_loads_no_optional_package():
    code = (
        "import fastdate, sys; fastdate.date('data/ratites/tree.nwk', ess=10); print(*sys.modules)"
    )
    loaded = {name.removeprefix("fastdate.") for name in python(code, HOME)}
    optional = {"_likelihood", "_mcmc.distances", "_mcmc.published", "_run.batch"}
    assert "_mcmc.moves" in loaded and not loaded & optional


def test_the_cache_follows_an_edit_in_another_file_and_needs_no_writable_package(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "fastdate", ignore=shutil.ignore_patterns("__pyc*"))
    (copy / "_caller.py").write_text(
        "from fastdate._callee import value\nfrom fastdate._jit import kernel\n\n"
        "@kernel\ndef ask():\n    return value()\n"
    )
    callee = "from fastdate._jit import helper\n\n@helper\ndef value():\n    return {}\n"
    code = "from fastdate._caller import ask; print(ask(), len(ask.stats.cache_hits))"
    answers = []
    for value in (1, 1, 2):
        (copy / "_callee.py").write_text(callee.format(value))
        answers.append(python(code, tmp_path, FASTDATE_CACHE=str(tmp_path / "cache")))
    assert answers == [["1", "0"], ["1", "1"], ["2", "0"]]
    assert not list(copy.rglob("*.nb?"))
    # A folder inside a file can't be made, even by root.
    unusable = str(copy / "_callee.py" / "cache")
    assert python(code, tmp_path, FASTDATE_CACHE=unusable, TMPDIR=str(tmp_path)) == ["2", "0"]
