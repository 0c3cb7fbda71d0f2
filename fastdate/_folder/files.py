"""Which text files a result has."""

from collections.abc import Iterable, Iterator
from datetime import date

from fastdate._formats import nextstrain, tables, trees
from fastdate._formats.names import without
from fastdate._formats.nodes import Nodes
from fastdate._formats.summary_json import summary_json
from fastdate._records import Summary
from fastdate._report.page import report
from fastdate._report.time_tree import MOST_NAMED_TIPS, time_tree

Files = Iterator[tuple[str, Iterable[str]]]  # each one's name, and its text in pieces


def result_files(summary: Summary, made: date, *, light: bool = False) -> Files:
    """summary.json comes last.

    A `light` result has no chains and nothing to look at; its store can give those later.
    """
    nodes = Nodes(summary)
    header = trees.nexus_header(summary.tree.names)
    yield "nodes.tsv", tables.nodes_table(nodes)
    yield "tree.nwk", trees.newick(nodes)
    yield "tree.nexus", trees.annotated_nexus(nodes, header)
    if summary.outliers:
        yield "outliers.tsv", tables.outliers_table(summary)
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
    figure = time_tree(nodes, named=nodes.tree.num_tips <= MOST_NAMED_TIPS)
    yield "tree.svg", [figure]
    yield "report.html", [report(nodes, figure, made)]
