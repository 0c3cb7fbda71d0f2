"""The checking pass in front of Biopython's Newick parser, and the call to it.

Biopython misreads many labels without a word. So labels and comments are set aside here, and it
gets only what it reads well: parentheses, commas and lengths in one spelling.
"""

import contextlib
import gc
import io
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
    from Bio.Phylo import NewickIO

    with _collector_paused():
        skeleton, labels = _Checker(text, where).run()
        nodes = flatten(next(NewickIO.parse(io.StringIO(skeleton))).root, where)
    nodes.label = labels
    return nodes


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


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """The cycle collector finds nothing among millions of new clades, but doubles the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _Checker:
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

    def run(self) -> tuple[str, list[str]]:
        """The text for Biopython, and every node's label in postorder."""
        if self.text.count(",") >= MAX_TIPS or self.text.count("(") > 2 * MAX_TIPS:
            raise InputError(f"{self.where} is over the limit of {MAX_TIPS:,} tips.")
        if not self.text.startswith("("):
            raise InputError(
                f"{self.where} is not a Newick or NEXUS tree: it begins with "
                f"{self._restore(self.text)[:30]!r}, not with '('."
            )
        pieces = self.pieces = [*re.split(r"([(),])", self.text), ";"]
        skeleton, labels = [], []
        depth = 0
        for place in range(0, len(pieces), 2):
            word, mark = pieces[place].strip(), pieces[place + 1]
            if mark == "(":
                if place and depth == 0:
                    raise self._error(place, "a second tree begins. End each tree with ';'")
                if word or pieces[place - 1] == ")":
                    raise self._error(
                        place, "a comma is missing, or a name with parentheses needs 'quotes'"
                    )
                depth += 1
                skeleton.append("(")
                continue
            label, length = self._node(word, place)
            if depth == 0 and mark != ";":
                raise self._error(place, f"this {mark!r} is outside the tree's parentheses")
            depth -= mark == ")"
            labels.append(label)
            skeleton.append(length + mark)
        if depth:
            raise self._error(
                len(pieces) - 2, f"the tree ends with {depth} '(' still open. Is it cut short?"
            )
        return "".join(skeleton), labels

    def _node(self, word: str, place: int) -> tuple[str, str]:
        """A node's label, and its length as Biopython wants it."""
        is_tip = self.pieces[place - 1] != ")"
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
        if not colon:
            return label, ""
        if "e" in length or "E" in length or length[-1] == "." or len(length) > 300:
            if math.isinf(value := float(length)):
                raise self._error(place, "the branch length is too large")
            length = repr(value)
        return label, ":" + length

    def _follows_whole_length(self, place: int) -> bool:
        _, colon, length = self.pieces[place - 2].rpartition(":")
        return self.pieces[place - 1] == "," and bool(colon) and length.strip().isdigit()


def _half_quoted(label: str) -> bool:
    """Whether only part of a name is in quotes."""
    return not _SET_ASIDE.fullmatch(label)
