"""Gene trees, from one file or a folder of them, and the number of sites behind each."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._read.names import listing, match_names, with_nearest
from fastdate._read.tables import Row, header_words, is_workbook, text_table, workbook_tables
from fastdate._read.text import (
    FileContents,
    NumberStyle,
    Source,
    decode,
    describe,
    is_number,
    read_bytes,
    read_text,
    stem,
)
from fastdate._read.trees.newick import parse_newick
from fastdate._read.trees.read import TreeText, find_trees, parse_tree, read_trees
from fastdate._tree import Floats, Ints, Tree

Held = FileContents | tuple[FileContents | Tree, ...]  # a file, those of a folder, or trees

# Tree programs leave several trees for a locus, so only files of the first kind found are read.
_TREE_FILES = [
    re.compile(rf"(?i)(?:{pattern})(?:\.gz|\.xz|\.bz2)?")
    for pattern in (
        r"(.+)\.treefile|(.+?)(?:\.raxml)?\.bestTree|RAxML_bestTree\.(.+?)",
        r"(.+)\.(?:nwk|nw|newick|tre|tree|trees|nex|nexus|contree)",
    )
]
_NAMED_LINE = re.compile(r"([^\s()\[\],;#]+?)[\s:=,]*(\(.*);")
_SITES_TITLES = ("sites", "nsites", "numsites", "length", "len", "bp", "size")
_NAME_TITLES = ("locus", "loci", "gene", "name", "file", "partition")


@dataclass(frozen=True, eq=False)
class GeneTree:
    name: str
    tree: Tree | None  # None with fewer than three tips
    tips: Ints  # their numbers in the species tree
    named: bool  # else `name` is its place in the file


def hold_loci(source: Any) -> Held:
    """The contents of a file, a folder or several paths, or `Bio.Phylo` trees made flat.

    What a folder holds besides its gene trees is held empty, for its name.
    """
    if isinstance(source, str | os.PathLike):
        if isinstance(source, FileContents) or not os.path.isdir(source):
            return _hold(source)
        return _hold_folder(source)
    items = list(source) if isinstance(source, Iterable) and not hasattr(source, "root") else []
    if not items:
        raise InputError("--loci must be a file, a folder, or a list of files or Bio.Phylo trees.")
    if all(isinstance(item, str | os.PathLike) for item in items):
        return tuple(map(_hold, items))
    return tuple(_flat(item, place) for place, item in enumerate(items, 1))


def _hold(path: Source) -> FileContents:
    if isinstance(path, FileContents):
        return path
    return FileContents(data=read_bytes(path), name=describe(path))


def _hold_folder(folder: Source) -> tuple[FileContents, ...]:
    try:
        found = [e.path + os.sep * e.is_dir() for e in os.scandir(folder) if e.name[0] != "."]
    except OSError as error:
        raise InputError(f"Can't read the folder {describe(folder)}: {error.strerror}.") from None
    found.sort(key=lambda path: re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), path))
    if not (wanted := _locus_names(found)):
        raise InputError(f"The folder {describe(folder)} holds no files of gene trees.")
    return tuple(_hold(path) if path in wanted else FileContents(path, b"") for path in found)


def _flat(item: Any, place: int) -> Tree:
    if isinstance(item, Tree):
        return item
    if isinstance(item, str | os.PathLike):
        raise InputError("--loci has both files and trees in its list. Give one kind.")
    try:
        return read_trees(item, Remarks())[0]
    except InputError as error:
        raise InputError(f"Locus {place}: {error}") from None


def describe_loci(held: Held) -> str:
    if isinstance(held, FileContents):
        return held.name
    return (os.path.dirname(held[0]) if isinstance(held[0], FileContents) else "") or "--loci"


def _locus_names(paths: list[str]) -> dict[str, str]:
    """For the files of a folder that hold its gene trees."""
    for kind in _TREE_FILES:
        matches = {path: kind.fullmatch(os.path.basename(path)) for path in paths}
        if names := {path: match[match.lastindex or 0] for path, match in matches.items() if match}:
            return names
    return {path: stem(path) for path in paths if not path.endswith(os.sep)}


def read_loci(held: Held, species: list[str], remarks: Remarks) -> list[GeneTree]:
    aside, loci = Remarks(), []
    number = {name: tip for tip, name in enumerate(species)}
    for place, item in enumerate(_items(held, remarks), 1):
        tree: Tree | None
        if isinstance(item, Tree):
            name, where, tree, names = "", f"Locus {place}", item, item.names
        else:
            name = item.name
            where = f"Locus {repr(name) if name else place} ({item.where})"
            tree, names = _parse(replace(item, where=where), aside)
        if not number.keys() >= set(names):
            number |= _respelled(names, number, species, where, aside)
        tips = np.array([number[tip] for tip in names], np.intp)
        if len(set(tips.tolist())) < len(tips):
            same = [tip for tip in names if np.sum(tips == number[tip]) > 1]
            raise InputError(f"{where} has a species twice: {listing(same)}. Keep one tip.")
        loci.append(GeneTree(name or str(place), tree, tips, bool(name)))
    for tell, said in (remarks.note, aside.notes), (remarks.warn, aside.warnings):
        for sentence in said[:3]:
            tell(sentence)
        if len(said) > 3:
            tell(f"There are {len(said) - 3:,} more such remarks on single loci.")
    return loci


def _items(held: Held, remarks: Remarks) -> Sequence[TreeText | Tree]:
    if isinstance(held, FileContents):
        texts = _trees_in(held, remarks)
        alike = len({text.name for text in texts}) < len(texts)  # as NEXUS files often have it
        return [replace(text, name="") for text in texts] if alike else texts
    files = [item for item in held if isinstance(item, FileContents)]
    trees = [item for item in held if isinstance(item, Tree)]
    return trees or _one_tree_each(files, describe_loci(held), remarks)


def _one_tree_each(files: list[FileContents], where: str, remarks: Remarks) -> list[TreeText]:
    names = _locus_names([file.name for file in files])
    if others := [os.path.basename(f.name.rstrip(os.sep)) for f in files if f.name not in names]:
        remarks.note(
            f"{where}: the {len(names):,} file(s) like {os.path.basename(next(iter(names)))!r} "
            f"were read as gene trees, and not {listing(others, 3)}."
        )
    found: dict[str, TreeText] = {}
    for file in (file for file in files if file.name in names):
        name, texts = names[file.name], _trees_in(file, remarks)
        if len(texts) > 1:
            raise InputError(
                f"{file.name} holds {len(texts):,} trees. In a folder of loci, each file holds one."
            )
        if name in found:
            raise InputError(
                f"{found[name].where} and {file.name} are both the locus {name!r}. Keep one."
            )
        found[name] = replace(texts[0], name=name)
    return list(found.values())


def _trees_in(file: FileContents, remarks: Remarks) -> list[TreeText]:
    """Newick or NEXUS, or lines of a name and a tree."""
    text = read_text(file, remarks)
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    if len(lines) < 2 or not all(_NAMED_LINE.match(line) for _, line in lines[:2]):
        return list(find_trees(text, file.name))
    found = []
    for number, line in lines:
        where = f"{file.name}, line {number}"
        if (match := _NAMED_LINE.fullmatch(line)) is None:
            raise InputError(f"{where} is not a name and a tree that ends in ';', as others are.")
        found.append(TreeText(where, match[2], name=match[1]))
    return found


def _parse(text: TreeText, remarks: Remarks) -> tuple[Tree | None, list[str]]:
    """Unlike a tree to be dated, a locus may have two tips, or no substitution at all."""
    if text.newick.count(",") < 2:
        nodes = parse_newick(text.newick, text.where)
        tips = [label for v, label in enumerate(nodes.label) if v not in nodes.parent]
        return None, [text.translation.get(label, label) for label in tips]
    tree = parse_tree(text, remarks, need_lengths=False)
    if missing := int(np.isnan(tree.length).sum()):
        raise InputError(
            f"{text.where} has no length on {missing:,} of its {tree.root:,} branches. Gene trees "
            "need lengths, in substitutions per site."
        )
    return tree, tree.names


def _respelled(
    names: list[str], known: dict[str, int], species: list[str], where: str, remarks: Remarks
) -> dict[str, int]:
    tips = dict(zip(names, match_names(names, species, where, remarks), strict=True))
    new = {name: tip for name, tip in tips.items() if name not in known}
    if unknown := [name for name, tip in new.items() if tip < 0]:
        raise InputError(
            f"{where}: the species tree has no tip {with_nearest(unknown, species)}. A gene tree "
            "has at most one tip for a species, under the same name."
        )
    return new


def read_sites(
    table: Source | Mapping[Any, Any], loci: list[GeneTree], remarks: Remarks
) -> tuple[Floats, list[GeneTree]]:
    """Each locus's sites, and the loci, which take the table's names if they had none."""
    if isinstance(table, str | os.PathLike):
        where = describe(table)
        rows = _site_rows(table, remarks)
    else:
        where = "--sites"
        rows = [(f"--sites, locus {key!r}", str(key), str(value)) for key, value in table.items()]
    style = NumberStyle(text for _, _, text in rows if is_number(text))
    sites = [_whole_number(text, place, style) for place, _, text in rows]
    names = [name for _, name, _ in rows]
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"{where} has more than one row for the locus {listing(twice)}.")

    found = _rows_by_name(names, [locus.name for locus in loci])
    if min(found) >= 0:
        if len(rows) > len(loci):
            remarks.note(f"{where}: {len(rows) - len(loci):,} row(s) are for no gene tree.")
        return np.array(sites)[found], loci
    if any(names) and (loci[0].named or max(found) >= 0):
        lacking = [locus.name for locus, row in zip(loci, found, strict=True) if row < 0]
        raise InputError(f"{where} gives no sites for the locus {with_nearest(lacking, names)}.")
    if len(rows) != len(loci):
        raise InputError(
            f"{where} gives sites for {len(rows):,} loci, and there are {len(loci):,} gene trees. "
            "Give a row for each, in their order."
        )
    remarks.note(f"{where}: its rows were taken to be in the order of the gene trees.")
    renamed = [replace(g, name=name or g.name) for g, name in zip(loci, names, strict=True)]
    return np.array(sites), renamed


def _site_rows(file: Source, remarks: Remarks) -> list[tuple[str, str, str]]:
    """Each row's place, its locus if it names one, and its sites."""
    data, where = read_bytes(file), describe(file)
    if is_workbook(data):
        table = workbook_tables(data, where)[0]
    else:
        text = decode(data, where, remarks)
        table = text_table(text, where, lambda cells: any(map(is_number, cells)))
    rows: list[Row] = [row for row in table.rows() if not row[1][0].startswith("#")]
    if not any(any(map(is_number, cells)) for _, cells in rows):
        raise InputError(f"{where} has no numbers. It needs a row for each locus: name and sites.")
    first = rows[0][1]
    name, sites = (0, 1) if len(first) > 1 else (-1, 0)
    has_header = not any(map(is_number, first))
    rows = rows[has_header:]
    if has_header and (titled := _column(first, _SITES_TITLES)) is not None:
        sites, named = titled, _column(first, _NAME_TITLES, titled)
        name = next((i for i in range(len(first)) if i != sites), -1) if named is None else named
    elif len(first) > 2:
        raise InputError(f"{where} has {len(first)} columns. Head one 'locus' and one 'sites'.")
    for line, cells in rows:
        if len(cells) <= max(name, sites):
            raise InputError(f"{table.place(line)} needs a locus and its number of sites.")
    return [(table.place(n), cells[name] if name >= 0 else "", cells[sites]) for n, cells in rows]


def _column(header: list[str], titles: tuple[str, ...], taken: int = -1) -> int | None:
    """The column with just such a title, or else the first whose title holds one."""
    words = [(i, header_words(cell)) for i, cell in enumerate(header) if i != taken]
    exact = (i for title in titles for i, found in words if found == [title])
    # Summaries of alignments have their "length", and then many kinds of "sites".
    within = (i for i, found in words if not set(found).isdisjoint(titles))
    return next(exact, next(within, None))


def _whole_number(text: str, place: str, style: NumberStyle) -> float:
    try:
        value = float(style.plain(text)) if is_number(text) else 0.0
    except ValueError as error:
        raise InputError(f"{place}: {error}.") from None
    if value < 1 or value % 1:
        raise InputError(f"{place}: sites must be a whole number from 1, not {text[:40]!r}.")
    return value


def _rows_by_name(names: list[str], loci: list[str]) -> list[int]:
    """Each locus's row, or -1. A row may name a file: 'gene1.fasta' is the locus 'gene1'."""
    bare = [os.path.basename(name).partition(".")[0] for name in names]
    counts = Counter(bare)
    row_of = {name: row for row, name in enumerate(bare) if counts[name] == 1}
    row_of |= {stem(name): row for row, name in enumerate(names) if name}
    exact = {name: row for row, name in enumerate(names)}
    shared = Counter(name.partition(".")[0] for name in loci)
    alone = [start if shared[start := name.partition(".")[0]] == 1 else name for name in loci]
    return [
        exact.get(name, row_of.get(name, row_of.get(start, -1)))
        for name, start in zip(loci, alone, strict=True)
    ]
