"""Data sets, trees and tables for the benchmarks.

Trees are read here, not by the package, so that the judge shares no code with a contestant.
"""

import argparse
import hashlib
import os
import re
import shlex
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from fastdate._simulate.files import calibration_lines
from fastdate._simulate.simulation import LATEST_DATE, Simulation, simulate
from fastdate._tree import Tree

CHECKOUT = Path(__file__).resolve().parents[1]
_TOKEN = re.compile(r"\[[^\]]*\]|'(?:[^']|'')*'|:[^(),;\[]+|[(),]|[^(),:;\[\s]+")


@dataclass(frozen=True)
class Dataset:
    tree: Path
    work: Path  # where the programs write
    sites: int | None = None  # None for exact lengths
    dates: Path | None = None
    calibrations: Path | None = None
    root_age: float | None = None  # given to the programs, when the tips have no dates
    rate: float | None = None  # given only to TreeTime, which can't use a root age
    latest: float | None = None  # the date of age 0, in a simulation
    options: tuple[str, ...] = ()  # that fastdate needs for these data


@dataclass(frozen=True)
class Nodes:
    """A tree in which parents come before their children."""

    parent: list[int]
    name: list[str]
    length: list[float]
    comment: list[str]

    def ages(self) -> list[float]:
        depth = [0.0] * len(self.parent)
        for node in range(1, len(depth)):
            depth[node] = depth[self.parent[node]] + self.length[node]
        deepest = max(depth)
        return [deepest - value for value in depth]

    def tips(self) -> dict[int, int]:
        """Tip -> a hash of its name."""
        internal = set(self.parent)
        return {
            node: int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest())
            for node, name in enumerate(self.name)
            if node not in internal
        }

    def clades(self) -> dict[int, int]:
        """Internal node -> the sum of its tips' hashes, which is the same in any tree."""
        sums, tips = dict.fromkeys(self.parent[1:], 0), self.tips()
        for node in range(len(self.parent) - 1, 0, -1):
            sums[self.parent[node]] += tips[node] if node in tips else sums[node]
        return sums


def read_nodes(text: str) -> Nodes:
    """The first tree in Newick or NEXUS text."""
    nodes, node = Nodes([-1], [""], [0.0], [""]), 0
    start = text.index("(")
    for match in _TOKEN.finditer(text, start, text.index(";", start)):
        token = match[0]
        if token in ("(", ","):
            nodes.parent.append(node if token == "(" else nodes.parent[node])
            nodes.name.append("")
            nodes.length.append(0.0)
            nodes.comment.append("")
            node = len(nodes.parent) - 1
        elif token == ")":
            node = nodes.parent[node]
        elif token[0] == ":":
            nodes.length[node] = float(token[1:])
        elif token[0] == "[":
            nodes.comment[node] += token
        else:
            nodes.name[node] = token[1:-1].replace("''", "'") if token[0] == "'" else token
    return nodes


def common_ancestors(source: Nodes, target: Nodes) -> dict[int, int]:
    """Node of `source` -> where its tips meet in `target`.

    Tips that `target` lacks are passed over, with the nodes that only they would add.
    """
    by_name = {target.name[tip]: tip for tip in target.tips()}
    met = {tip: by_name[source.name[tip]] for tip in source.tips() if source.name[tip] in by_name}
    splits = set()
    for node in range(len(source.parent) - 1, 0, -1):
        if node in met:
            above, first = source.parent[node], met[node]
            if above in met:
                splits.add(above)
            second = met.get(above, first)
            while first != second:
                first, second = min(first, second), target.parent[max(first, second)]
            met[above] = first
    return {node: met[node] for node in sorted(splits)}


def newick(tree: Tree) -> str:
    start, child = (array.tolist() for array in tree.children())
    lengths, parts = tree.length.tolist(), []
    waiting: list[int | str] = [tree.root]
    while waiting:
        item = waiting.pop()
        if isinstance(item, str):
            parts.append(item)
        elif item < tree.num_tips:
            parts.append(f"{tree.names[item]}:{lengths[item]:.12g}")
        else:
            waiting.append(");\n" if item == tree.root else f"):{lengths[item]:.12g}")
            for below in child[start[item] : start[item + 1]]:
                waiting += [below, ","]
            waiting[-1] = "("
    return "".join(parts)


def simulated(shape: str, tips: int, seed: int, work: Path) -> tuple[Dataset, Simulation]:
    """The data of `fastdate simulate --shape SHAPE --tips TIPS --seed SEED`, and their truth."""
    truth = simulate(shape, tips, seed)
    folder = work / f"{shape}-{tips}-{seed}"
    folder.mkdir(parents=True, exist_ok=True)
    tree, dates = folder / "tree.nwk", folder / "dates.tsv"
    tree.write_text(newick(truth.tree))
    if truth.fossils:
        fossils = folder / "calibrations.txt"
        fossils.write_text("".join(calibration_lines(truth)))
        return Dataset(tree, folder, truth.sites, calibrations=fossils), truth
    if truth.dates is None:
        rate = truth.parameters.rate
        return Dataset(tree, folder, truth.sites, root_age=truth.root_age, rate=rate), truth
    rows = zip(truth.tree.names, truth.dates.latest.tolist(), strict=True)
    dates.write_text("name\tdate\n" + "".join(f"{name}\t{date:.8f}\n" for name, date in rows))
    return Dataset(tree, folder, truth.sites, dates, latest=LATEST_DATE), truth


def shipped(name: str, work: Path) -> Dataset:
    return Dataset(CHECKOUT / "data" / name / "tree.nwk", work / name)


def real_folder(name: str, holding: str = "") -> Path | None:
    """A data set in the checkout or under FASTDATE_DATA. Says so when it is in neither."""
    for home in CHECKOUT / "data", os.environ.get("FASTDATE_DATA"):
        if home and Path(home, name, holding).exists():
            return Path(home, name).resolve()
    print(f"{name} is left out: FASTDATE_DATA names no folder that holds it.\n")
    return None


def parser(description: str | None, peers: Sequence[str] = ()) -> argparse.ArgumentParser:
    """The options that the scripts share."""
    found = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    found.add_argument(
        "--work",
        type=lambda text: Path(text).resolve(),
        default=Path(tempfile.gettempdir(), "fastdate-benchmarks"),
        help="folder for inputs, results and logs",
    )
    found.add_argument(
        "--options", type=shlex.split, default=[], help="for fastdate: --options='--ess 400'"
    )
    if peers:
        found.add_argument("--peers", nargs="*", choices=peers, default=peers, help="to run")
        found.add_argument(
            "--peer-limit", type=float, default=600, help="seconds after which a peer is stopped"
        )
    return found


def print_header(*titles: str) -> None:
    """Begin a Markdown table, whose rows then appear as they are measured."""
    print()
    print_row(titles)
    print("|---" * len(titles) + "|")


def print_row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def figure(value: float) -> str:
    """Three significant digits; nothing for NaN."""
    if value != value:
        return ""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
