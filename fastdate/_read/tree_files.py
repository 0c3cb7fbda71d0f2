"""Finding the trees in a Newick, NEXUS or PAML file, without parsing them."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from fastdate._errors import InputError
from fastdate._read.names import unquote
from fastdate._read.newick import COMMENT, QUOTED, statements, without_comments
from fastdate._read.text import is_file, read_start, read_text

_BLANK = re.compile(rf"(?:\s+|{COMMENT})*")
_NEWICK_BLANK = re.compile(rf"(?:\s+|{COMMENT}|#[^\n]*)*")
_PAML_HEADER = re.compile(r"([0-9]+)(?:[ \t]+([0-9]+))?\s*(?=[(\[])")
_NEXUS = re.compile(r"\s*#nexus", re.IGNORECASE)
_BLOCK = re.compile(r"begin\s+(\w+)\s*;", re.IGNORECASE)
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
