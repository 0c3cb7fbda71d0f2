"""From a tree file or a Biopython tree to checked, flat trees."""

import itertools
import math
import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._read.names import listing, unquote
from fastdate._read.text import Source, describe, is_file, read_start, read_text
from fastdate._read.trees.newick import (
    COMMENT,
    QUOTED,
    Nodes,
    flatten,
    parse_newick,
    statements,
    without_comments,
)
from fastdate._tree import Floats, Ints, Tree

_BLANK = re.compile(rf"(?:\s+|{COMMENT})*")
_NEWICK_BLANK = re.compile(rf"(?:\s+|{COMMENT}|#[^\n]*)*")
_PAML_HEADER = re.compile(r"([0-9]+)(?:[ \t]+([0-9]+))?\s*(?=[(\[])")
_NEXUS = re.compile(r"\s*#nexus", re.IGNORECASE)
_BLOCK = re.compile(r"begin\s+(\w+)\s*;", re.IGNORECASE)
R8S_BLOCK = re.compile(r"\bbegin\s+(?:r8s|rates)\s*;", re.IGNORECASE)
_COMMAND = re.compile(r"[A-Za-z]+")
_EQUALS = re.compile(f"=|{COMMENT}|{QUOTED}")
_WORD = re.compile(rf"{QUOTED}|,|[^\s,]+")
_ALIGNMENT = re.compile(r"\s*(?:>|CLUSTAL|# STOCKHOLM|[0-9]+[ \t]+[0-9]+[ \tA-Za-z]*\n\s*[^\s(\[])")


@dataclass(frozen=True)
class TreeText:
    """One tree of a file, not yet parsed."""

    where: str  # how messages name it
    newick: str
    number: int = 1  # its place in the file
    name: str = ""  # in a NEXUS file
    translation: dict[str, str] = field(default_factory=dict)  # NEXUS's TRANSLATE
    taxa: tuple[str, ...] = ()  # NEXUS's TAXLABELS
    stated_tips: int | None = None  # in a PAML header


def looks_like_alignment(path: object) -> bool:
    """Whether a file is FASTA, PHYLIP, or NEXUS with a matrix and no tree. A pipe stays unread."""
    if not is_file(path):
        return False
    start = read_start(path)
    if _NEXUS.match(start):
        blocks = {name.lower() for name in _BLOCK.findall(read_text(path))}
        return "trees" not in blocks and not blocks.isdisjoint(("data", "characters"))
    return bool(_ALIGNMENT.match(start))


def find_trees(text: str, where: str) -> Iterator[TreeText]:
    """At least one tree, or an error."""
    if not text.strip():
        raise InputError(f"{where} is empty. It should hold a Newick or NEXUS tree.")
    if _ALIGNMENT.match(text):
        raise InputError(f"{where} is an alignment, but a Newick or NEXUS tree is needed here.")
    if re.match(r"\s*(?:<\?xml|<phyloxml|<nex|\{)", text):
        raise InputError(f"{where} is XML or JSON. Export the tree as Newick or NEXUS.")
    nexus = _NEXUS.match(text)
    found = _nexus_trees(text[nexus.end() :], where) if nexus else _newick_trees(text)
    first, second = next(found, None), next(found, None)
    if first is None:
        need = "TREE command in a TREES block" if nexus else "tree"
        raise InputError(f"{where} holds no {need}.")
    if second is None:
        yield replace(first, where=where)
        return
    for number, tree in enumerate(itertools.chain([first, second], found), 1):
        yield replace(tree, where=f"{where}, tree {number}", number=number)


def _skip(blank: re.Pattern[str], text: str) -> str:
    match = blank.match(text)
    return text[match.end() :] if match else text


def _newick_trees(text: str) -> Iterator[TreeText]:
    text = _skip(_NEWICK_BLANK, text)
    tips, trees_left = None, math.inf
    if header := _PAML_HEADER.match(text):
        text = text[header.end() :]
        tips = int(header[1][:12]) if header[2] else None
        trees_left = int((header[2] or header[1])[:12])
    for statement in statements(text):
        statement = _skip(_NEWICK_BLANK, statement)
        # In PAML's files, a remark may follow a tree on its line, and notes follow the last tree.
        while statement.startswith("//"):
            remark, _, statement = statement.partition("\n")
            if re.match(r"//\s*(end|$)", remark, re.IGNORECASE):
                return
            statement = _skip(_NEWICK_BLANK, statement)
        if trees_left <= 0 and not statement.startswith("("):
            return
        if statement:
            trees_left -= 1
            yield TreeText("", statement, stated_tips=tips)


def _nexus_trees(text: str, where: str) -> Iterator[TreeText]:
    block = ""
    taxa: tuple[str, ...] = ()
    translation: dict[str, str] = {}
    for statement in statements(text):
        statement = _skip(_BLANK, statement)
        word = _COMMAND.match(statement)
        if word is None:
            continue
        command, rest = word[0].lower(), statement[word.end() :]
        if command == "begin":
            block, translation = without_comments(rest).strip().lower(), {}
        elif command == "taxlabels":
            taxa = tuple(unquote(word) for word in _words(rest) if word != ",")
        elif block == "trees" and command == "translate":
            translation = _translation(rest, where)
        elif block == "trees" and command in ("tree", "utree"):
            equals = next((found for found in _EQUALS.finditer(rest) if found[0] == "="), None)
            start, end = equals.span() if equals else (0, 0)
            name = without_comments(rest[:start]).strip().lstrip("* ")
            yield TreeText("", rest[end:], 0, unquote(name), translation, taxa)


def _words(text: str) -> list[str]:
    return _WORD.findall(without_comments(text))


def _translation(text: str, where: str) -> dict[str, str]:
    table: dict[str, str] = {}
    for is_comma, group in itertools.groupby(_words(text), lambda word: word == ","):
        if is_comma:
            continue
        key, *name = (unquote(word) for word in group)
        if not name or key in table:
            problem = "comes twice" if name else "has no name after it"
            raise InputError(f"{where}: the key {key!r} of the TRANSLATE table {problem}.")
        table[key] = " ".join(name)
    return table


_SLIGHTLY_NEGATIVE = 0.1  # of the longest branch


def read_trees(source: Any, remarks: Remarks, *, need_lengths: bool = True) -> list[Tree]:
    """Every tree of a path, of standard input ("-"), or the one of a `Bio.Phylo` tree or clade.

    Without `need_lengths`, a length that is not given is NaN.
    """
    if isinstance(source, str | os.PathLike):
        texts = tree_texts(source, remarks)
        return [parse_tree(text, remarks, need_lengths=need_lengths) for text in texts]
    root = getattr(source, "root", None)
    if not hasattr(root, "clades"):
        kind = type(source).__name__
        raise InputError(f"A tree must be a path or a Bio.Phylo tree, not a {kind}.")
    return [_build(flatten(root, "The tree"), "The tree", remarks, need_lengths)]


def read_one_tree(source: Source, remarks: Remarks, *, need_lengths: bool = True) -> Tree:
    trees = read_trees(source, remarks, need_lengths=need_lengths)
    if len(trees) > 1:
        raise InputError(f"{describe(source)} holds {len(trees):,} trees. Give a file with one.")
    return trees[0]


def tree_texts(source: Source, remarks: Remarks | None = None) -> Iterator[TreeText]:
    """The trees of a file one by one, for `parse_tree`, so that a bad one needn't stop the rest."""
    text, where = read_text(source, remarks), describe(source)
    if remarks is not None and _NEXUS.match(text) and R8S_BLOCK.search(text):
        remarks.note(f"{where} has an r8s block, which counts only if given to --calibrations.")
    return find_trees(text, where)


def parse_tree(text: TreeText, remarks: Remarks, *, need_lengths: bool = True) -> Tree:
    nodes = parse_newick(text.newick, text.where)
    if text.translation or text.taxa:
        _translate(nodes, text)
    tree = _build(nodes, text.where, remarks, need_lengths)
    if text.stated_tips not in (None, tree.num_tips):
        remarks.warn(
            f"{text.where}: the header says {text.stated_tips:,} tips, "
            f"but the tree has {tree.num_tips:,}."
        )
    return tree


def _translate(nodes: Nodes, text: TreeText) -> None:
    internal = set(nodes.parent)
    tips = [node for node in range(len(nodes.parent)) if node not in internal]
    known = {*text.taxa, *text.translation.values()}
    table = text.translation
    if not table and any(nodes.label[tip] not in known for tip in tips):
        table = {str(number): name for number, name in enumerate(text.taxa, 1)}
    for tip in tips:
        label = nodes.label[tip]
        if label in table:
            nodes.label[tip] = table[label]
        elif label.isdigit() and label not in known:
            command = "TRANSLATE" if text.translation else "TAXLABELS"
            raise InputError(f"{text.where}: {command} gives no name for tip {label}. Add it.")


def _build(nodes: Nodes, where: str, remarks: Remarks, need_lengths: bool) -> Tree:
    parent = np.array(nodes.parent, np.int32)
    children = np.bincount(parent[:-1], minlength=len(parent))
    tips = np.flatnonzero(children == 0)
    names = [nodes.label[tip] for tip in tips.tolist()]
    _check_names(names, where)
    try:
        length = np.array(nodes.length, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{where} has branch lengths that are not numbers.") from None
    if (children == 1).any():
        _merge_single_children(parent, length, children)
        remarks.note(
            f"{where}: {np.sum(children == 1):,} node(s) with a single child were removed, "
            "and the branches on either side joined."
        )
    kept = np.concatenate([tips, np.flatnonzero(children > 1)])
    renumbered = np.empty(len(parent), np.int32)
    renumbered[kept] = np.arange(len(kept))
    parent, length = renumbered[parent[kept]], length[kept]
    parent[-1], length[-1] = -1, 0.0
    inner = enumerate(kept[len(tips) :].tolist(), len(tips))
    tree = Tree(names, parent, length, {new: nodes.label[v] for new, v in inner if nodes.label[v]})
    _check_lengths(tree, where, remarks, need_lengths)
    return tree


def _check_names(names: list[str], where: str) -> None:
    if len(names) < 3:
        raise InputError(f"{where} has only {len(names)} tip(s). Dating needs at least three.")
    distinct = set(names)
    if "" in distinct:
        raise InputError(f"{where}: tip number {names.index('') + 1} has no name. Name every tip.")
    if len(distinct) < len(names):
        twice = [name for name, count in Counter(names).items() if count > 1]
        raise InputError(
            f"{where} has duplicate tip names: {listing(twice)}. Give each tip its own name."
        )


def _merge_single_children(parent: Ints, length: Floats, children: Ints) -> None:
    """Point every node past the single-child nodes above it, from the root down."""
    for node in np.flatnonzero(children[parent[:-1]] == 1)[::-1].tolist():
        above = parent[node]
        parent[node] = parent[above]
        # Extra parentheses around a clade give a length to only one of the two nodes.
        if np.isnan(length[node]):
            length[node] = length[above]
        elif not np.isnan(length[above]):
            length[node] += length[above]


def _check_lengths(tree: Tree, where: str, remarks: Remarks, need_lengths: bool) -> None:
    """Refuse what can't be dated, and raise slightly negative lengths to zero in place."""
    length = tree.length
    missing = np.flatnonzero(np.isnan(length))
    if need_lengths and len(missing) == tree.num_nodes - 1:
        raise InputError(
            f"{where} has no branch lengths. Give a tree with lengths in substitutions per site, "
            "or add --alignment to estimate them."
        )
    if need_lengths and len(missing):
        raise InputError(
            f"{where}: {len(missing):,} branch(es) have no length, first the one above "
            f"{_name_node(tree, missing[0])}. Give every branch a length."
        )
    if (huge := np.abs(length) > 1e100).any():
        node = _name_node(tree, int(huge.argmax()))
        raise InputError(f"{where}: the branch above {node} has an impossibly large length.")
    longest, lowest = np.nanmax(length), int(np.nanargmin(length))
    if need_lengths and length[lowest] < -_SLIGHTLY_NEGATIVE * longest:
        raise InputError(
            f"{where}: the branch above {_name_node(tree, lowest)} has length {length[lowest]:g}, "
            "too negative to be rounding. Estimate the lengths again, by maximum likelihood."
        )
    if need_lengths and longest == 0:
        raise InputError(f"{where}: every branch has length 0, so there is nothing to date from.")
    if length[lowest] < 0:
        remarks.warn(
            f"{where}: {np.sum(length < 0):,} negative branch length(s) were set to 0; the lowest "
            f"was {length[lowest]:g}, above {_name_node(tree, lowest)}."
        )
    length[length <= 0] = 0.0


def _name_node(tree: Tree, node: int) -> str:
    if node < tree.num_tips:
        return f"tip {tree.names[node]!r}"
    start, child = tree.children()
    ends = []
    for below in (child[start[node]], child[start[node + 1] - 1]):
        while below >= tree.num_tips:
            below = child[start[below]]
        ends.append(tree.names[below])
    return f"the common ancestor of {ends[0]!r} and {ends[1]!r}"
