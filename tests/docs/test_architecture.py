"""The architecture page is true."""

import ast
import graphlib
import os
import re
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


def imports(path):
    """Every name that an import in this file could load as a module, however late it runs."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            for alias in node.names:
                inner = HOME.joinpath(*node.module.split("."), alias.name)
                is_module = inner.is_dir() or inner.with_suffix(".py").is_file()
                yield f"{node.module}.{alias.name}" if is_module else node.module


def test_imports_form_no_cycle():
    graph = {
        ".".join(path.relative_to(HOME).with_suffix("").parts).removesuffix(".__init__"): set(
            imports(path)
        )
        for path in PACKAGE.rglob("*.py")
    }
    assert "fastdate._jit.frontend" in graph["fastdate._jit.functions"]  # a late import
    graphlib.TopologicalSorter(graph).prepare()  # raises CycleError, with the cycle
