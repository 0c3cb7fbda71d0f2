"""`fastdate compile` leaves nothing for a later run to compile, and a later run loads little."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from fastdate import InputError
from fastdate._cli.compile import compile_kernels

HOME = Path(__file__).parents[2]

# For this processor alone, so that the kernels of the other tests serve.
COMPILE = """
import importlib, pkgutil, fastdate
from fastdate._cli.compile import compile_kernels
from fastdate._jit import functions, machine

own = machine.targets()[:1]
machine.targets = lambda: own
compile_kernels(quiet=True)
called = {kernel for kernel, _ in functions._called}
for found in pkgutil.walk_packages(fastdate.__path__, "fastdate."):
    for name, value in vars(importlib.import_module(found.name)).items():
        if isinstance(value, functions.Kernel) and value not in called:
            print("never called:", found.name, name)
"""
RUN = """
import sys
from fastdate.__main__ import main

main()
print("loaded:", *{"numba", "scipy", "Bio", "typer"} & sys.modules.keys())
"""


def python(code, *words):
    environment = os.environ | {"PYTHONPATH": str(HOME)}
    command = [sys.executable, "-c", code, *map(str, words)]
    done = subprocess.run(command, cwd=HOME, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_every_kernel_is_built_and_a_run_then_needs_no_compiler(tmp_path):
    first, *missed = python(COMPILE).stdout.splitlines()
    assert "kernels are ready in" in first
    assert missed == [], "give each a run in _cli/compile.py"
    inputs = "data/rsv2/tree.nwk", "--dates", "data/rsv2/dates.tsv"
    done = python(RUN, "date", *inputs, "--ess", 10, "--out", tmp_path / "out")
    assert "compiling" not in done.stderr and done.stdout.splitlines()[-1] == "loaded:"


def test_a_folder_that_cannot_be_made_is_named(cache):
    cache.parent.write_text("a file in the folder's place")
    with pytest.raises(InputError, match=f"Can't store compiled code in {cache.parent}: "):
        compile_kernels()
