"""The matrix of a NEXUS file, through Biopython.

Given a whole file, Biopython fails on commands that it doesn't know and on sets such as `2-.\\3`.
So it gets only the dimensions, the format and the matrix.
"""

import io
import itertools
import re
import string
from collections.abc import Iterator
from contextlib import suppress

from fastdate._errors import InputError
from fastdate._read.alignments.alignment import DNA, PROTEIN, Alphabet
from fastdate._read.alignments.rows import Rows, copy_matches
from fastdate._read.names import unquote

_MARK = re.compile(r"""\[|\]|;|'(?<![^\s=,:;\]]')(?:[^'\n]|'')*'""")
_SET = re.compile(r"\{[^{}]*\}|\([^()]*\)")
_FIRST_WORD = re.compile(rf"""'(?:[^']|'')*'|"[^"]*"|(?:[^\s{{(]+|{_SET.pattern}|\S)+""")
_TYPES = {"DNA": DNA, "RNA": DNA, "NUCLEOTIDE": DNA, "PROTEIN": PROTEIN}
_SET_LETTERS = {frozenset(states): letter for letter, states in DNA.ambiguous.items()}
# Biopython ends a name at any of these, as in A-1. Among capitals, small letters can stand in.
_MARKS = "()[]{}\\,;:=*'\"`+-<>\a"
_STAND_INS = string.ascii_lowercase[: len(_MARKS)]
_HIDE, _SHOW = str.maketrans(_MARKS, _STAND_INS), str.maketrans(_STAND_INS, _MARKS)


def is_nexus(text: str) -> bool:
    return bool(re.match(r"\s*(#nexus|begin\s+\w+\s*;)", text, re.IGNORECASE))


def commands(text: str) -> Iterator[tuple[str, str]]:
    """Each command's first word in lower case, and the rest of it without comments.

    Biopython's own scan takes the apostrophe in d'Ivoire for a quote, and drops an unclosed block.
    """
    text = re.sub(r"\A\s*#nexus", "", text, flags=re.IGNORECASE) + ";"
    pieces: list[str] = []
    at = depth = 0
    while mark := _MARK.search(text, at):
        if depth:  # in a comment, only brackets count
            depth += {"[": 1, "]": -1}.get(mark[0], 0)
            at = mark.start() + 1
            continue
        pieces.append(text[at : mark.start() if mark[0] in "[];" else mark.end()])
        at, depth = mark.end(), int(mark[0] == "[")
        if mark[0] == ";":
            word, *rest = "".join(pieces).split(None, 1) or [""]
            yield word.lower(), "".join(rest)
            pieces = []


def read_nexus(text: str, where: str) -> tuple[Rows, Alphabet | None]:
    settings: dict[str, str] = {}
    matrices: list[str] = []
    block = "data"
    for word, rest in commands(text):
        if word == "begin":
            block = rest.strip().lower()
        elif block not in ("taxa", "data", "characters"):  # distances and traits have matrices too
            continue
        elif word in ("dimensions", "format") and not matrices:
            settings |= _settings(word, rest, where)
        elif word == "matrix":
            matrices.append(rest)
    if len(matrices) != 1:
        raise InputError(f"{where} must hold one matrix in a data block, and has {len(matrices)}.")
    kind = settings.get("datatype")
    if kind is not None and kind not in _TYPES:
        raise InputError(f"{where} has datatype={kind}. Only DNA or only protein can be used.")
    unlabelled = "nolabels" in settings or settings.get("labels") == "NO"
    if settings.get("transpose", "NO") != "NO" or unlabelled:
        raise InputError(f"{where} has a transposed or unlabelled matrix. Save it as FASTA.")
    if not re.fullmatch(r"0*[1-9][0-9]{0,11}", settings.get("nchar", "")):
        raise InputError(f"{where} does not say how many sites it has. Add `dimensions nchar=`.")
    sites, alphabet = int(settings["nchar"]), _TYPES.get(kind or "")
    lines = [_split(line, alphabet) for line in map(str.strip, matrices[0].split("\n")) if line]
    if settings.get("interleave", "NO") != "NO":
        rows = _interleaved(lines)
    else:
        wrapped = settings.get("ntax") != str(len(lines))
        rows = _sequential(lines, sites, wrapped, alphabet, where)
    for key in ("gap", "missing"):
        if len(symbol := settings.get(key, "")) == 1:
            rows = [(name, row.replace(symbol, "-")) for name, row in rows]
    # Biopython copies a whole sequence for each match: 0.2 s for one row of 20,000 sites.
    if rows and len(symbol := settings.get("matchchar", "")) == 1:
        rows = copy_matches(rows, symbol)
    if len({len(row) for _, row in rows}) == 1:  # else the caller names those that differ
        stated = settings.get("ntax", str(len(rows)))
        if len(rows[0][1]) != sites or stated.lstrip("0") != str(len(rows)):
            raise InputError(
                f"{where} says ntax={stated} nchar={sites}, but its matrix has {len(rows)} "
                f"sequences of {len(rows[0][1])} sites. Check that the file is whole."
            )
    return rows, alphabet


def _settings(word: str, rest: str, where: str) -> dict[str, str]:
    from Bio.Nexus.Nexus import Commandline

    try:
        options = Commandline(" ".join([word, *rest.replace(",", " ").split()]), "data").options
    except IndexError:
        raise InputError(f"{where}: its `{word}` command ends in '='. Add the value.") from None
    return {key: unquote(value or "YES").upper() for key, value in options.items()}


def _split(line: str, alphabet: Alphabet | None) -> tuple[str, str]:
    """A line's first word, which may be a name, and the letters after it."""
    word = _FIRST_WORD.match(line)
    assert word is not None
    return word[0], _letters(line[word.end() :], alphabet)


def _letters(text: str, alphabet: Alphabet | None) -> str:
    """With one letter for each set of states. Biopython refuses `{AG}`, and miscounts `(AG)`."""

    def one_letter(match: re.Match[str]) -> str:
        states = frozenset(match[0][1:-1].replace("U", "T")) - {",", "/"}
        if len(states) == 1:
            return min(states)
        return "?" if alphabet is PROTEIN else _SET_LETTERS.get(states, "?")

    text = "".join(text.split()).upper()
    return _SET.sub(one_letter, text) if "(" in text or "{" in text else text


def _sequential(
    lines: Rows, sites: int, wrapped: bool, alphabet: Alphabet | None, where: str
) -> Rows:
    from Bio.Nexus.Nexus import Nexus, NexusError

    hidden = [f"{_letters(word, alphabet)} {rest}".translate(_HIDE) for word, rest in lines]
    nexus = Nexus()
    nexus.ntax, nexus.nchar = len(lines), sites
    nexus.interleave = not wrapped  # as one block, a short sequence can't swallow the next line
    nexus.valid_characters = set(map(chr, range(128)))  # it would refuse U in DNA, and J
    # ntax is only a bound, and its errors name no sequence, so what it read is checked below.
    with suppress(NexusError, StopIteration, ValueError):
        nexus.read(io.StringIO("\n".join(["begin data; matrix", *hidden, "; end;"])))
    # Biopython renames duplicates, so a name is taken from the line on which its row begins.
    starts = itertools.accumulate((len(line) - 1 for line in hidden), initial=0)
    name_at = {start: unquote(word) for start, (word, _) in zip(starts, lines, strict=False)}
    rows, at = [], 0
    for label, row in zip(nexus.unaltered_taxlabels, (nexus.matrix or {}).values(), strict=False):
        if wrapped and len(row) != sites:
            break
        rows.append((name_at[at], str(row).translate(_SHOW)))
        at += len(label) + len(row)
    if at in name_at:
        raise InputError(
            f"{where} says nchar={sites}, but {name_at[at][:200]!r} has another number of sites, "
            "or a letter outside ASCII. Check that sequence, and that the file is whole."
        )
    return rows


def _interleaved(lines: Rows) -> Rows:
    """Biopython goes through every name at each line: minutes for 1,000 by 100,000 sites."""
    names = [unquote(word) for word, _ in lines]
    period = next((i for i, name in enumerate(names) if i and name == names[0]), len(names))
    if all(name == names[i % period] for i, name in enumerate(names)):  # duplicates stay apart
        return [(names[i], "".join(piece for _, piece in lines[i::period])) for i in range(period)]
    pieces: dict[str, list[str]] = {}
    for name, (_, piece) in zip(names, lines, strict=True):
        pieces.setdefault(name, []).append(piece)
    return [(name, "".join(row)) for name, row in pieces.items()]
