"""Which text files a result has."""

import os
from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path

from fastdate._output.disk import one_message
from fastdate._output.formats import nextstrain, tables, trees
from fastdate._output.formats.nodes import Nodes, without
from fastdate._output.formats.summary_json import summary_json
from fastdate._output.layout import STORE, results_in
from fastdate._output.report.page import report
from fastdate._output.report.time_tree import MOST_NAMED_TIPS, time_tree
from fastdate._output.report.wording import unit_of
from fastdate._output.store import write_store
from fastdate._output.summary.curves import lineages
from fastdate._records import Summary

Files = Iterator[tuple[str, Iterable[str]]]  # each one's name, and its text in pieces


def result_files(summary: Summary, made: date, *, light: bool = False) -> Files:
    """summary.json comes last.

    A `light` result has no chains and nothing to look at; its store can give those later.
    """
    nodes = Nodes(summary)
    header = trees.nexus_header(summary.tree.names)
    yield "nodes.tsv", tables.nodes_table(nodes)
    yield "tree.nwk", trees.newick(nodes, nodes.text("length"))
    yield "divergence.nwk", trees.newick(nodes, nodes.distance_text)
    yield "tree.nexus", trees.annotated_nexus(nodes, header)
    if summary.outliers:
        yield "outliers.tsv", tables.outliers_table(summary)
    if summary.loci:
        yield "loci.tsv", tables.loci_table(summary.loci)
    if curve := summary.curve:
        yield "skyline.tsv", tables.curve_table(curve, summary, unit_of(summary, curve.quantity))
    if not light:
        yield from _chains(summary, header)
        yield from _views(nodes, made)
    yield "summary.json", [summary_json(nodes)]


def _chains(summary: Summary, header: str) -> Files:
    # TreeAnnotator splits a translate table at every comma, even inside quotes.
    if (names := without(",", summary.tree.names)) != summary.tree.names:
        header = trees.nexus_header(names)
    for number, chain in enumerate(summary.chains, 1):
        yield f"chain{number}.log", tables.tracer_log(chain)
        yield f"chain{number}.trees", trees.sampled_nexus(chain.trees, header)


def _views(nodes: Nodes, made: date) -> Files:
    yield "auspice.json", nextstrain.auspice(nodes, made)
    yield "node_data.json", nextstrain.node_data(nodes)
    counted = lineages(nodes.summary)
    yield "ltt.tsv", tables.curve_table(counted, nodes.summary, "")
    figure = time_tree(nodes, named=nodes.tree.num_tips <= MOST_NAMED_TIPS)
    yield "tree.svg", [figure]
    yield "report.html", [report(nodes, figure, counted, made)]


_UNFINISHED = ".fastdate-unfinished-"


def write_result(summary: Summary, folder: Path, made: date | None = None) -> None:
    """Write every file into a claimed folder.

    All are written under other names first, so a failure leaves an earlier result whole.
    summary.json is absent while they are moved into place: with it, the folder is complete.
    """

    made = made or date.today()
    names = [STORE]
    with one_message(folder):
        _remove_unfinished(folder)
        try:
            with open(folder / (_UNFINISHED + STORE), "wb") as store:
                write_store(summary, made, store)
            for name, text in result_files(summary, made):
                names.append(name)
                path = folder / (_UNFINISHED + name)
                with open(path, "w", encoding="utf-8", errors="replace", newline="") as file:
                    file.writelines(text)
            (folder / "summary.json").unlink(missing_ok=True)
            for stale in results_in(folder):
                if stale.name not in names:
                    stale.unlink()
            for name in names:
                os.replace(folder / (_UNFINISHED + name), folder / name)
        finally:
            _remove_unfinished(folder)


def remove_result(folder: Path) -> None:
    (folder / "summary.json").unlink(missing_ok=True)
    for path in results_in(folder):
        path.unlink()


def _remove_unfinished(folder: Path) -> None:
    for path in folder.glob(_UNFINISHED + "*"):
        path.unlink()
