"""Calibrations in MCMCTree's tree files and control files."""

import os
import re

from fastdate._errors import InputError, Remarks
from fastdate._model.priors.parse import parse_prior
from fastdate._model.priors.prior import Prior
from fastdate._read.calibrations.statements import Clades, Statement
from fastdate._read.names import listing
from fastdate._read.text import read_text
from fastdate._read.trees.read import find_trees, parse_tree
from fastdate._tree import Tree

CONTROL_LINE = re.compile(r"^[ \t]*(?:seqfile|usedata|RootAge)[ \t]*=", re.MULTILINE)
_PAML_MARK = re.compile(r"[#$]\s*[0-9]+")
_CALIBRATION = re.compile(r"[<>@]\s*[0-9.]|(?:[BLUG]|SN2?|ST|S2N)\s*[({]")


def has_labels(tree: Tree) -> bool:
    return any(_CALIBRATION.match(_unmarked(label)) for label in set(tree.labels.values()))


def _unmarked(label: str) -> str:
    return _PAML_MARK.sub("", label).strip()


def tree_statements(text: str, where: str, remarks: Remarks) -> list[Statement]:
    """As in MCMCTree, only the first tree counts."""
    first = next(find_trees(text, where))
    return label_statements(parse_tree(first, Remarks(), need_lengths=False), first.where, remarks)


def label_statements(tree: Tree, where: str, remarks: Remarks) -> list[Statement]:
    clades = Clades(tree)
    statements, marked, other = [], [], []
    for node, label in tree.labels.items():
        spec = _unmarked(label)
        marked += _PAML_MARK.findall(label)
        if not _CALIBRATION.match(spec):
            if re.search(r"[<>@(){}]", spec):
                raise InputError(f"{where}: the label {label[:100]!r} is no MCMCTree calibration.")
            other += [spec] if spec else []
            continue
        names = clades.names_below(node)
        words = f"{spec} on " + ("the root" if node == tree.root else f"{names[0]},{names[-1]}")
        prior = parse_prior(spec, f"{words} ({where})")
        statements.append(Statement(words, where, names, prior, False))
    if marked:
        remarks.warn(
            f"{where}: PAML's marks for rate classes and shared ages are not used: "
            f"{listing(marked)}."
        )
    if other:
        remarks.note(f"{where}: labels that are no calibrations were left out: {listing(other)}.")
    if statements:
        remarks.note(
            f"{where}: ages and rates are in the unit of its calibrations, which for MCMCTree is "
            "often 100 million years."
        )
    return statements


def control_statements(text: str, where: str, remarks: Remarks) -> list[Statement]:
    """The calibrations of a control file's tree file, and its RootAge where MCMCTree uses it."""
    lines = (re.split(r"[*#]", line)[0].partition("=") for line in text.split("\n"))
    settings = {key.strip().lower(): value.strip() for key, _, value in lines}
    if not settings.get("treefile"):
        raise InputError(f"{where} looks like an MCMCTree control file, but names no treefile.")
    path = os.path.join(os.path.dirname(where) or ".", settings["treefile"])
    if not os.path.isfile(path):
        raise InputError(f"{where} names the treefile {path[:300]}, but there is no such file.")
    first = next(find_trees(read_text(path, remarks), path))
    tree = parse_tree(first, Remarks(), need_lengths=False)
    statements = label_statements(tree, path, remarks)
    if spec := re.match(
        r"'[^']*'|\"[^\"]*\"|\w+\([^)]*\)|[<>0-9.eE+\s-]+", settings.get("rootage", "")
    ):
        words, prior = f"RootAge = {spec[0].strip()}", parse_prior(spec[0], f"{where}, RootAge")
        on_root = (
            statements[-1] if statements and len(statements[-1].names) == tree.num_tips else None
        )
        if prior.family not in ("U", "B"):
            raise InputError(f"{where}: {words} is no upper bound. Write '<x' or '>x<y'.")
        if on_root is None:
            statements.append(Statement(words, where, tree.names, prior, False))
        elif on_root.prior.family == "L":
            upper = prior.values[prior.family == "B"]
            both = parse_prior(Prior("B", (on_root.prior.values[0], upper)), f"{where}, RootAge")
            statements[-1] = Statement(
                f"{on_root.words} and {words}", where, tree.names, both, False
            )
        else:
            remarks.note(f"{where}: RootAge is not used, since the root has its own calibration.")
    elif settings.get("rootage"):
        raise InputError(f"{where}: can't read RootAge. Write '<x' or '>x<y'.")
    return statements
