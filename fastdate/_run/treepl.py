"""A treePL configuration in the place of a tree."""

import os
from dataclasses import replace
from typing import Any

from fastdate._errors import InputError, Remarks
from fastdate._options import Options
from fastdate._read.calibrations.treepl import read_configuration
from fastdate._read.names import listing
from fastdate._read.text import FileContents, Source, describe, read_text
from fastdate._read.trees.read import parse_tree, tree_texts


def follow(path: Source, options: Options, remarks: Remarks) -> tuple[list[Any], Options]:
    """Its tree file, and the options with its sites and calibrations where none were given."""
    where = describe(path)
    found = read_configuration(read_text(path, remarks), where)
    tree = _find_tree(found.tree, where, found.sites, remarks)
    changes: dict[str, Any] = {}
    if options.sites is None and not options.has_sequences:
        changes["sites"] = found.sites
    if options.calibrations is None and found.calibrations is not None:
        changes["calibrations"] = FileContents(where, found.calibrations.encode())
    elif found.calibrations is not None:
        remarks.note(f"--calibrations takes the place of those in {where}.")
    if options.root is None and options.outgroup is None and _is_rooted(tree):
        changes["root"] = "keep"
    sites = f" and {found.sites:,} sites" if changes.get("sites") else ""
    root = " The tree keeps its root, as in treePL." if "root" in changes else ""
    remarks.note(f"{where} gives the tree {tree}{sites}.{root}")
    if found.steering:
        remarks.note(
            f"{where}: {listing(found.steering, 20)} only steer treePL's smoothing, search and "
            "output, and are not used. Here the spread of rates is learned from the tree."
        )
    if found.unknown:
        remarks.warn(f"{where}: {listing(found.unknown)} are not known, and are not used.")
    return [tree], replace(options, **changes)


def _find_tree(name: str, where: str, sites: int | None, remarks: Remarks) -> str:
    """treePL looks from the working folder, but a configuration often travels with its tree."""
    if os.path.exists(name):
        return name
    for tail in (name, name.replace("\\", "/").rpartition("/")[2]):
        if os.path.isfile(beside := os.path.join(os.path.dirname(where), tail)):
            remarks.note(f"{where}: its treefile {name} was found beside it, as {beside}.")
            return beside
    raise InputError(
        f"{where} names the treefile {name}, which is neither in the working folder nor beside "
        f"it. Mend that line, or run: fastdate date TREE --calibrations {where}"
        + (f" --sites {sites}" if sites else "")
    )


def _is_rooted(path: str) -> bool:
    """By the file's first tree. What is wrong with a tree is told when it is dated."""
    try:
        tree = parse_tree(next(tree_texts(path)), Remarks(), need_lengths=False)
    except InputError:
        return False
    return bool((tree.parent == tree.root).sum() == 2)
