"""Calibrations in the files of treePL and MCMCTree."""

import difflib
import math
import os
import re

from fastdate._errors import InputError, Remarks
from fastdate._priors.parse import parse_prior
from fastdate._priors.prior import Prior, between
from fastdate._read.clades import Clades
from fastdate._read.names import listing
from fastdate._read.numbers import PLAIN_NUMBER
from fastdate._read.statements import Statement
from fastdate._read.text import read_text
from fastdate._read.tree_files import find_trees
from fastdate._read.trees import parse_tree
from fastdate._tree import Tree

TREEPL = re.compile(r"^[ \t]*mrca[ \t]*=[ \t]*[^\s,]+[ \t,]+\S", re.IGNORECASE | re.MULTILINE)
MCMCTREE_CONTROL = re.compile(r"^[ \t]*(?:seqfile|usedata|RootAge)[ \t]*=", re.MULTILINE)
_TREEPL_KEYS = ("mrca", "min", "max")
_PAML_MARK = re.compile(r"[#$]\s*[0-9]+")
_CALIBRATION = re.compile(r"[<>@]\s*[0-9.]|(?:[BLUG]|SN2?|ST|S2N)\s*[({]")


def treepl_statements(text: str, where: str, remarks: Remarks) -> list[Statement]:
    clades: dict[str, tuple[str, list[str]]] = {}
    bounds: dict[tuple[str, str], tuple[str, float]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        place = f"{where}, line {number}"
        key, equals, value = re.split(r"(?:^|\s)[#\[]", line)[0].partition("=")
        key, words = key.strip().lower(), value.split()
        if not equals or key not in _TREEPL_KEYS:
            first = key.split()[0] if key else ""
            if near := difflib.get_close_matches(first[:20], _TREEPL_KEYS, 1, 0.65):
                raise InputError(
                    f"{place}: treePL would skip {line.strip()[:100]!r} without a word. "
                    f"Write '{near[0]} = NAME ...', or put '#' before it."
                )
            if key == "numsites" and words:
                remarks.note(f"{place}: numsites is not used. To use it, give --sites {words[0]}.")
        elif key == "mrca":
            name, *tips = value.replace(",", " ").split() or [""]
            if len(tips) < 2:
                raise InputError(f"{place}: write 'mrca = NAME TIP TIP', with two or more tips.")
            if set(clades.setdefault(name, (place, tips))[1]) != set(tips):
                raise InputError(f"{place}: {name!r} also names other tips, at {clades[name][0]}.")
        else:
            if len(words) != 2 or not PLAIN_NUMBER.fullmatch(words[1]):
                raise InputError(f"{place}: write '{key} = NAME AGE', with a decimal point.")
            other, age = bounds.setdefault((words[0], key), (place, float(words[1])))
            if age != float(words[1]):
                raise InputError(f"{place}: {words[0]!r} has another {key} at {other}. Keep one.")
    for (name, key), (place, _) in bounds.items():
        if name not in clades:
            raise InputError(f"{place}: {key} is for {name!r}, which no 'mrca =' line defines.")
    statements, unbounded = [], []
    for name, (place, tips) in clades.items():
        low, high = (
            bounds.get((name, key), ("", end))[1]
            for key, end in (("min", -math.inf), ("max", math.inf))
        )
        if (name, "min") in bounds or (name, "max") in bounds:
            prior = hard_bounds(low, high, f"{name} ({place})")
            statements.append(Statement(name, place, tips, prior, False))
        else:
            unbounded.append(name)
    if unbounded:
        remarks.warn(f"{where}: no min or max is given for {listing(unbounded)}, so none is used.")
    return statements


def hard_bounds(low: float, high: float, where: str) -> Prior:
    if low > high:
        raise InputError(f"{where}: the minimum {low:g} is above the maximum {high:g}.")
    return parse_prior(between(low, high), where)


def has_mcmctree_labels(tree: Tree) -> bool:
    return any(_CALIBRATION.match(_unmarked(label)) for label in set(tree.labels.values()))


def _unmarked(label: str) -> str:
    return _PAML_MARK.sub("", label).strip()


def mcmctree_statements(text: str, where: str, remarks: Remarks) -> list[Statement]:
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
