import dataclasses
import io
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from fastdate._cli import display
from fastdate._cli.console import print_remarks
from fastdate._cli.console_summary import print_summary
from fastdate._cli.display import progress_display
from fastdate._cli.tree_drawing import draw_tree
from fastdate._errors import Remarks
from fastdate._output.formats.nodes import Nodes
from fastdate._progress import Progress
from fastdate._records import MoveReport
from fastdate._tree import Tree
from tests.support.summaries import made_up_summary

SAMPLING = Progress("sampling", "[red]rate", 120.4, 200, 1.021, 75)


class Terminal(io.StringIO):
    encoding = "utf-8"

    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def ordinary_environment(monkeypatch):
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")


def test_plain_progress_is_sparse(capsys, monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(display, "time", SimpleNamespace(monotonic=lambda: clock.now))
    with progress_display(quiet=False) as watch:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(watch, [Progress("compiling")] * 50))
        for second in range(3600):
            clock.now = second
            watch(dataclasses.replace(SAMPLING, ess=120 + second))
            watch(Progress("compiling"))
    out, err = capsys.readouterr()
    lines = err.splitlines()
    assert lines[:2] == [
        "[0:00] compiling: happens once and takes about half a minute",
        "[0:00] sampling: ESS 120/200 ([red]rate), R-hat 1.02, 1:15 left",
    ]
    assert 10 < len(lines) < 25
    assert err.count("compiling") == 1
    assert not out


def test_a_phase_is_shown_again_after_compiling(capsys, monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(display, "time", SimpleNamespace(monotonic=lambda: clock.now))
    with progress_display(quiet=False) as watch:
        for second, phase in enumerate(["fitting", "compiling", "fitting", "fitting"]):
            clock.now = 20 * second
            watch(Progress(phase))
    assert capsys.readouterr().err.splitlines()[2:] == ["[0:40] fitting"]


def test_quiet_prints_nothing(capsys):
    with progress_display(quiet=True) as watch:
        watch(SAMPLING)
    assert capsys.readouterr() == ("", "")


def test_live_progress_gives_the_cursor_back_after_ctrl_c(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with pytest.raises(KeyboardInterrupt), progress_display(quiet=False) as watch:
        watch(Progress("warming up", "x", np.nan, 200, np.inf, np.inf))
        watch(SAMPLING)
        raise KeyboardInterrupt
    shown = terminal.getvalue()
    assert "ESS 120/200 ([red]rate)" in shown
    assert shown.rindex("\x1b[?25h") > shown.rindex("\x1b[?25l")


def test_the_summary_has_units_and_the_verdict(capsys):
    summary = made_up_summary(40)
    summary.moves.append(MoveReport("scale", 0.25, weight=0.6))
    print_summary(dataclasses.replace(summary, converged=False), "out")
    out, err = capsys.readouterr()
    for pattern in (
        r"Root date +20\d\d-\d\d-\d\d \(95%: 20",
        r"Root age .* years",
        r"Rate +1.00e-3 \(95%: 9.20e-4 to 1.08e-3\) substitutions per site per year\n",
        r"Likeliest root \d+% +splits off sample_",
        r"Outliers +1 tip",
        r"scale +weight 0.600, accepted 25%",
        r"Not converged: 2 chains; .*ESS 412, R-hat 1.003",
        r"out.report\.html",
    ):
        assert re.search(pattern, out)
    assert "─" not in out and not err


@pytest.mark.parametrize("stream", [io.StringIO, Terminal])
def test_users_text_is_neither_markup_nor_escapes(monkeypatch, stream):
    shown = stream()
    monkeypatch.setattr(sys, "stdout", shown)
    monkeypatch.setattr(sys, "stderr", shown)
    names = ["[/bold]", "\x1b]0;x\x07", ":smile:"]
    print_remarks(Remarks(names, names))
    print_summary(made_up_summary(names=names), "\x1b]0;x\x07")
    text = re.sub("\x1b\\[[0-9;]*m", "", shown.getvalue())
    assert "\x1b" not in text
    for name in ("[/bold]", r"\x1b]0;x\x07", ":smile:"):
        assert text.count(name) >= 3


def test_an_ascii_stream_gets_an_ascii_tree(monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
    print_summary(made_up_summary(names=["東京", "b", "c"]), "résultat")
    stream.flush()
    assert b"-- ??\n" in stream.buffer.getvalue()


def test_the_drawing_is_to_scale():
    summary = made_up_summary(4, dated=False)
    summary.nodes.age[:] = 0, 0, 0, 0, 5, 10, 20
    tree = Tree(list("abcd"), np.array([4, 4, 5, 6, 5, 6, -1]), np.zeros(7))
    assert draw_tree(Nodes(dataclasses.replace(summary, tree=tree)), 23) == [
        "┌──────────────────── d",
        "└─────────┬────────── c",
        "          └────┬───── a",
        "               └───── b",
        "┬─────────┬─────────┬",
        "20       10         0",
    ]


@pytest.mark.parametrize("seed", range(10))
def test_every_drawing_fits_and_shows_every_split(seed):
    summary = made_up_summary(30, seed=seed, ladder=seed < 3, dated=seed % 2 == 0)
    lines = draw_tree(Nodes(summary), 79)[:-2]
    assert max(map(len, lines)) <= 79
    assert sorted(line.split()[-1] for line in lines) == sorted(summary.tree.names)
    assert sum(line.count("└") for line in lines) == 29
