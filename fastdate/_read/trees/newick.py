"""Newick text, or a Biopython clade, as lists of nodes.

Biopython's own parser misreads many labels without a word, and is slow to load, so it is not used.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fastdate._errors import InputError
from fastdate._read.names import unquote
from fastdate._read.text import PLAIN_NUMBER

MAX_TIPS = 5_000_000
MAX_COMMENT_DEPTH = 8

COMMENT = r"\[[^\[\]]*\]"
for _ in range(MAX_COMMENT_DEPTH - 1):
    COMMENT = rf"\[[^\[\]]*(?:{COMMENT}[^\[\]]*)*\]"
# A quote opens only at the start of a word, so the apostrophe in d'Ivoire is a letter.
QUOTED = "|".join(rf"{q}(?<![^\s(),;=\]]{q})[^{q}\n]*(?:{q}{q}[^{q}\n]*)*{q}" for q in "'\"")
_SOFT_BOUND = r"(?:[BLUG]|SN2?|ST|S2N)\s*[({][^(){}\[\]]*[)}]"
_UNQUOTED_BOUND = re.compile(rf"\)\s*((?:#[0-9]+\s*)?{_SOFT_BOUND})")
_BOUND = rf"(?:{_SOFT_BOUND}|[<>@]\s*[0-9.][0-9.<>=eE+,\s-]*)"
_MARK = r"#\s*[0-9]+"
_BOUND_COMMENT = re.compile(
    rf"\[[\s'\"]*(?:{_MARK}(?:[\s,]*{_BOUND})?|{_BOUND}(?:[\s,]*{_MARK})?)[\s'\"]*\]"
)
_AFTER_CLADE = re.compile(r"\)[^(),]*$")  # a clade's own text: its name, mark or length
_OPAQUE = re.compile(f"{COMMENT}|{QUOTED}")
_STATEMENT_END = re.compile(f";|{COMMENT}|{QUOTED}")
_SET_ASIDE = re.compile("\0([0-9]+)\0")
_PLAIN_NODE = re.compile(rf"([^\s:\[\]\0#$'\"]*):({PLAIN_NUMBER.pattern})")
_PAML_LENGTH = re.compile(rf"({PLAIN_NUMBER.pattern})\s*([#$@<>\0].*)")


@dataclass
class Nodes:
    """A tree just as it was written, with its nodes in postorder."""

    parent: list[int]
    length: list[float]  # NaN where there is none
    label: list[str]


def statements(text: str) -> Iterator[str]:
    """Each stretch of text that ends in a semicolon, or at the end."""
    start = 0
    for match in _STATEMENT_END.finditer(text):
        if text[match.start()] == ";":
            yield text[start : match.start()]
            start = match.end()
    yield text[start:]


def without_comments(text: str) -> str:
    return _OPAQUE.sub(lambda match: " " if match[0][0] == "[" else match[0], text)


def parse_newick(text: str, where: str) -> Nodes:
    """One tree, without its semicolon."""
    return _Parser(text, where).run()


def flatten(root: Any, where: str) -> Nodes:
    """The nodes below a Biopython clade."""
    above: list[int] = []
    lengths, labels = [], []
    waiting = [(root, -1)]
    while waiting:  # last child first, which is postorder backwards
        clade, parent = waiting.pop()
        place = len(above)
        if place > 3 * MAX_TIPS:
            raise InputError(f"{where} is over the limit of {MAX_TIPS:,} tips.")
        above.append(parent)
        lengths.append(math.nan if clade.branch_length is None else clade.branch_length)
        labels.append("" if clade.name is None else str(clade.name))
        for child in clade.clades:
            waiting.append((child, place))
    last = len(above) - 1
    parents = [last - parent for parent in above[:0:-1]] + [-1]
    return Nodes(parents, lengths[::-1], labels[::-1])


class _Parser:
    def __init__(self, text: str, where: str) -> None:
        self.where = where
        self.quoted: list[str] = []
        text = _OPAQUE.sub(self._set_aside, text)
        text = _UNQUOTED_BOUND.sub(lambda match: ")" + self._keep(match[1]), text)
        self.text = text.replace("\n", "").strip()
        self.pieces: list[str] = []  # words at even places, and ( , ) between them

    def _keep(self, label: str) -> str:
        self.quoted.append(label)
        return f"\0{len(self.quoted) - 1}\0"

    def _set_aside(self, match: re.Match[str]) -> str:
        found = match[0]
        if found[0] != "[":
            return self._keep(unquote(found))
        if _BOUND_COMMENT.fullmatch(found):
            before = match.string[max(match.start() - 80, 0) : match.start()]
            if _AFTER_CLADE.search(before):
                return " " + self._keep(found[1:-1].strip(" \t'\""))
        return ""

    def _restore(self, text: str) -> str:
        return _SET_ASIDE.sub(lambda match: self.quoted[int(match[1])], text)

    def _error(self, place: int, problem: str) -> InputError:
        before = self._restore("".join(self.pieces[max(place - 8, 0) : place]))[-40:]
        after = self._restore("".join(self.pieces[place : place + 4]))[:60]
        return InputError(f"{self.where}, near {before + after!r}: {problem}.")

    def run(self) -> Nodes:
        if self.text.count(",") >= MAX_TIPS or self.text.count("(") > 2 * MAX_TIPS:
            raise InputError(f"{self.where} is over the limit of {MAX_TIPS:,} tips.")
        if not self.text.startswith("("):
            raise InputError(
                f"{self.where} is not a Newick or NEXUS tree: it begins with "
                f"{self._restore(self.text)[:30]!r}, not with '('."
            )
        pieces = self.pieces = [*re.split(r"([(),])", self.text), ";"]
        parents: list[int] = []
        lengths: list[float] = []
        labels: list[str] = []
        orphans: list[int] = []  # nodes whose parent is still open
        opened: list[int] = []  # for each open parenthesis, where its children begin among those
        for place in range(0, len(pieces), 2):
            word, mark = pieces[place], pieces[place + 1]
            is_tip = pieces[place - 1] != ")"
            if mark == "(":
                if place and not opened:
                    raise self._error(place, "a second tree begins. End each tree with ';'")
                if word.strip() or not is_tip:
                    raise self._error(
                        place, "a comma is missing, or a name with parentheses needs 'quotes'"
                    )
                opened.append(len(orphans))
                continue
            plain = _PLAIN_NODE.fullmatch(word)
            if plain and (plain[1] or not is_tip):
                label, length = plain[1], float(plain[2])
            else:
                label, length = self._node(word.strip(), place, is_tip)
            if math.isinf(length):
                raise self._error(place, "the branch length is too large")
            if not opened and mark != ";":
                raise self._error(place, f"this {mark!r} is outside the tree's parentheses")
            orphans.append(len(parents))
            parents.append(-1)
            lengths.append(length)
            labels.append(label)
            if mark == ")":  # the parent is the next node to be read
                first = opened.pop()
                for child in orphans[first:]:
                    parents[child] = len(parents)
                del orphans[first:]
        if opened:
            problem = f"the tree ends with {len(opened)} '(' still open. Is it cut short?"
            raise self._error(len(pieces) - 2, problem)
        return Nodes(parents, lengths, labels)

    def _node(self, word: str, place: int, is_tip: bool) -> tuple[str, float]:
        """A node's label and length."""
        if "[" in word or "]" in word:
            raise self._error(
                place,
                f"a [comment] is not closed, or is nested more than {MAX_COMMENT_DEPTH} deep",
            )
        label, colon, length = word.partition(":")
        label, length = label.rstrip(), length.lstrip()
        if colon and not PLAIN_NUMBER.fullmatch(length):
            marked = _PAML_LENGTH.fullmatch(length)
            if marked is None:
                hint = ". A name with a colon needs 'quotes'" if ":" in length else ""
                shown = self._restore(length)[:40]
                raise self._error(place, f"the branch length {shown!r} is not a number{hint}")
            length, label = marked[1], f"{label} {marked[2]}".lstrip()
        if not colon and is_tip and label[:1].isdigit() and self._follows_whole_length(place):
            raise self._error(place, "lengths seem to have decimal commas. Write decimal points")
        if is_tip and label[-1:].isdigit() and ("#" in label or "$" in label):
            label = re.sub(r"(?<=[\s\0])[#$] ?[0-9]+$", "", label).rstrip()  # PAML's rate classes
        if label[:1] in ("'", '"') or (is_tip and "\0" in label and _half_quoted(label)):
            raise self._error(
                place, "a quote is not closed. Inside 'quotes', write an apostrophe twice"
            )
        if "\0" in label:
            label = self._restore(label)
        if is_tip and not label.strip() and self.pieces[place + 1] != ";":
            raise self._error(place, "a tip has no name. Name it, or remove the stray comma")
        return label, float(length) if colon else math.nan

    def _follows_whole_length(self, place: int) -> bool:
        _, colon, length = self.pieces[place - 2].rpartition(":")
        return self.pieces[place - 1] == "," and bool(colon) and length.strip().isdigit()


def _half_quoted(label: str) -> bool:
    """Whether only part of a name is in quotes."""
    return not _SET_ASIDE.fullmatch(label)
