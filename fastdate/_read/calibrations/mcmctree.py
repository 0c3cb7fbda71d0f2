"""Calibrations and shared ages in MCMCTree's tree files and control files."""

import dataclasses
import re

from fastdate._errors import InputError, Remarks
from fastdate._model.priors.parse import parse_prior
from fastdate._model.priors.prior import Prior
from fastdate._read.calibrations.statements import Clades, Statement
from fastdate._read.mcmctree import CONTROL_LINE, Control, in_unit, read_control, tip_dates
from fastdate._read.names import listing
from fastdate._read.text import Source, decode, describe, read_bytes, read_text
from fastdate._read.trees.read import find_trees, parse_tree
from fastdate._tree import Tree

__all__ = ["CONTROL_LINE"]

_PAML_MARK = re.compile(r"([#$])\s*([0-9]+)")
_MARK_IN_FILE = re.compile(rb"\)[^(),;]*(?:[({][^(){}]*[)}][^(),;]*)?#\s*[0-9]|duplicat")
_CALIBRATION = re.compile(r"[<>@]\s*[0-9.]|(?:[BLUG]|SN2?|ST|S2N)\s*[({]")
_TAIL = 0.025  # where none is stated


def has_labels(tree: Tree) -> bool:
    return any(_CALIBRATION.match(_unmarked(label)) for label in set(tree.labels.values()))


def _unmarked(label: str) -> str:
    return _PAML_MARK.sub("", label).strip(" ,")


def first_tree(text: str, where: str) -> Tree:
    """As in MCMCTree, only the first tree of a file counts."""
    return parse_tree(next(find_trees(text, where)), Remarks(), need_lengths=False)


def tree_statements(text: str, where: str, remarks: Remarks) -> list[Statement]:
    return label_statements(first_tree(text, where), where, remarks)


def marked_nodes(tree: Tree) -> dict[str, list[int]]:
    """By each #number that is on several inner nodes, those nodes."""
    marked: dict[str, list[int]] = {}
    for node, label in tree.labels.items():
        for sign, number in _PAML_MARK.findall(label):
            if sign == "#" and number.strip("0"):
                marked.setdefault(f"#{number.lstrip('0')}", []).append(node)
    return {mark: nodes for mark, nodes in marked.items() if len(set(nodes)) > 1}


def shared_clades(file: Source | None, tree: Tree | None) -> list[list[list[str]]]:
    """The sets of clades that share an age, each clade by its tips' names.

    They come from where the calibrations do: from `file`, or else the tree's own labels. What is
    wrong with that file is told when its calibrations are read.
    """
    if file is None:
        return clades_of_marks(tree) if tree and has_labels(tree) else []
    try:
        data, where = read_bytes(file), describe(file)
        if not _MARK_IN_FILE.search(data):
            return []
        text = decode(data, where)
        if CONTROL_LINE.search(text):
            control = read_control(text, where)
            if not is_duplication(control):
                return []
            text = read_text(control.tree_file(Remarks(), beside_first=True))
        return clades_of_marks(first_tree(text, where))
    except InputError:
        return []


def clades_of_marks(tree: Tree) -> list[list[list[str]]]:
    clades = Clades(tree)
    return [[clades.names_below(node) for node in nodes] for nodes in marked_nodes(tree).values()]


def is_duplication(control: Control) -> bool:
    return bool(control.choice("duplication", 0, range(2)))


def label_statements(
    tree: Tree, where: str, remarks: Remarks, sharing: bool = True, unit: float | None = None
) -> list[Statement]:
    """Nodes that are `sharing` an age have one calibration between them.

    `unit` is that of the labels, in the unit of the tips' dates.
    """
    clades, marked = Clades(tree), marked_nodes(tree)
    mark_of = {node: mark for mark, nodes in marked.items() for node in nodes if sharing}
    statements: dict[int | str, Statement] = {}
    other = []
    for node, label in sorted(tree.labels.items()):
        spec = _unmarked(label)
        if not _CALIBRATION.match(spec):
            if re.search(r"[<>@(){}]", spec):
                raise InputError(f"{where}: the label {label[:100]!r} is no MCMCTree calibration.")
            other += [spec] if spec else []
            continue
        names = clades.names_below(node)
        words = f"{spec} on " + ("the root" if node == tree.root else f"{names[0]},{names[-1]}")
        prior = parse_prior(spec, f"{words} ({where})")
        stated = Statement(words, where, names, in_unit(prior, unit) if unit else prior, False)
        first = statements.setdefault(mark_of.get(node, node), stated)
        if _in_full(first.prior) != _in_full(stated.prior):
            raise InputError(
                f"{where}: the nodes marked {mark_of[node]} share an age, but have different "
                f"calibrations: {first.words} and {words}. Keep one."
            )
        if spec.startswith(("@", "SN2")):
            fault = "ignore it" if spec[0] == "@" else "read it as SN; its own spelling is S2N"
            remarks.note(f"{where}: {words} is used as written. MCMCTree itself would {fault}.")
    _remark_on_marks(tree, marked, sharing, where, remarks)
    if other:
        remarks.note(f"{where}: labels that are no calibrations were left out: {listing(other)}.")
    if statements and unit is None:
        remarks.note(
            f"{where}: ages and rates are in the unit of its calibrations, which for MCMCTree is "
            "often 100 million years."
        )
    return list(statements.values())


def _in_full(prior: Prior) -> tuple[str, list[float]]:
    """With the defaults that MCMCTree fills in."""
    defaults = {"B": [0, 0, _TAIL, _TAIL], "L": [0, 0.1, 1, _TAIL], "U": [0, _TAIL]}
    return prior.family, [*prior.values, *defaults.get(prior.family, [])[len(prior.values) :]]


def _remark_on_marks(
    tree: Tree, marked: dict[str, list[int]], sharing: bool, where: str, remarks: Remarks
) -> None:
    every = ("".join(mark) for label in tree.labels.values() for mark in _PAML_MARK.findall(label))
    if lone := [mark for mark in dict.fromkeys(every) if mark not in marked]:
        remarks.warn(
            f"{where}: marks for rate classes, or on a single node, are not used: {listing(lone)}."
        )
    if marked and sharing:
        remarks.note(
            f"{where}: the nodes with one mark share an age, as under MCMCTree's duplication = 1: "
            f"{listing(list(marked))}."
        )
    elif marked:
        remarks.warn(
            f"{where}: the marks {listing(list(marked))} are not used. Set duplication = 1 for "
            "those nodes to share their ages. Without it, MCMCTree all but stops them moving."
        )


def control_statements(text: str, where: str, remarks: Remarks) -> list[Statement]:
    """The calibrations of a control file's tree file, and its RootAge where MCMCTree uses it."""
    control = read_control(text, where)
    path = control.tree_file(remarks, beside_first=True)
    tree = first_tree(read_text(path, remarks), path)
    dated = tip_dates(control, tree.names)
    unit = dated[1] if dated else None
    statements = label_statements(tree, path, remarks, is_duplication(control), unit)
    if dated:
        remarks.note(
            f"{where}: by TipDate, its ages count back from the latest tip in units of {unit:g}"
            f"{' years' * dated[0].calendar}, and were multiplied by that."
            + " With TipDate, MCMCTree itself would ignore the tree's labels."
            * bool(statements)
        )
    return with_root_age(statements, tree, control, unit, remarks, crossed=False)


def with_root_age(
    statements: list[Statement],
    tree: Tree,
    control: Control,
    unit: float | None,
    remarks: Remarks,
    *,
    crossed: bool,
) -> list[Statement]:
    """`RootAge` calibrates a root that has no label, and caps one that has only a minimum.

    MCMCTree then gives each of the two bounds the other's tail probability: they are `crossed`.
    """
    if (stated := control.root_age()) is None:
        return statements
    where, words, prior = control.where, stated[0], in_unit(stated[1], unit or 1.0)
    own = next((each for each in statements if len(each.names) == tree.num_tips), None)
    if own is None:
        return [*statements, Statement(words, where, tree.names, prior, False)]
    if own.prior.family != "L":
        remarks.note(f"{where}: RootAge is not used, since the root has its own calibration.")
        return statements
    bounds = own.prior.values[0], prior.values[prior.family == "B"]
    tails = _in_full(own.prior)[1][-1], _in_full(prior)[1][-1]
    if tails[0] != tails[1] and crossed:
        remarks.warn(
            f"{where}: as in MCMCTree, joining {own.words} with RootAge swaps their tail "
            f"probabilities: {tails[1]:g} lies below the minimum and {tails[0]:g} above the "
            "maximum. To keep them as stated, label the root with B(min,max,below,above)."
        )
    elif tails[0] != tails[1]:
        remarks.note(
            f"{where}: {own.words} and RootAge each keep their tail probability. MCMCTree itself "
            "would swap the two."
        )
    values = bounds if set(tails) == {_TAIL} else (*bounds, *(tails[::-1] if crossed else tails))
    both = parse_prior(Prior("B", values), f"{where}, RootAge")
    joined = dataclasses.replace(own, words=f"{own.words} and {words}", place=where, prior=both)
    return [joined if each is own else each for each in statements]
