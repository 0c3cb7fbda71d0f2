"""The matrix and the character sets of a NEXUS file.

Biopython's reader renames duplicates, skips sets outside a `sets` block and refuses ordinary
files (`{AG}`, `2-.\\3`), so the few commands that matter are read here.
"""

import re
from collections.abc import Iterator

from fastdate._alignment.alignment import DNA, PROTEIN, Alphabet
from fastdate._alignment.phylip import Rows, copy_matches
from fastdate._errors import InputError
from fastdate._read.newick import unquote

NAME = r"""'(?:[^'\n]|'')*'|"[^"\n]*"|[^\s=]+"""
_MARK = re.compile(r"""[\[\];]|(?<![^\s=,:;\]])'(?:[^'\n]|'')*'""")
_TYPES = {"DNA": DNA, "RNA": DNA, "NUCLEOTIDE": DNA, "PROTEIN": PROTEIN}
_SET_LETTERS = {frozenset(states): letter for letter, states in DNA.ambiguous.items()}


def is_nexus(text: str) -> bool:
    return bool(re.match(r"\s*(#nexus|begin\s+\w+\s*;)", text, re.IGNORECASE))


def commands(text: str) -> Iterator[tuple[str, str]]:
    """Each command's first word in lower case, and the rest of it without comments."""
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


def read_matrix(text: str, where: str) -> tuple[Rows, Alphabet | None]:
    settings: dict[str, str] = {}
    matrices: list[str] = []
    for word, rest in commands(text):
        if word in ("dimensions", "format") and not matrices:
            for key, value in re.findall(rf"(\w+)(?:\s*=\s*({NAME}))?", rest):
                settings[key.lower()] = unquote(value).upper() if value else "YES"
        elif word == "matrix":
            matrices.append(rest)
    if len(matrices) != 1:
        raise InputError(f"{where} must hold one matrix of sequences, and has {len(matrices)}.")
    kind = settings.get("datatype")
    if kind is not None and kind not in _TYPES:
        raise InputError(f"{where} has datatype={kind}. Only DNA or only protein can be used.")
    if "transpose" in settings or "nolabels" in settings:
        raise InputError(f"{where} has a transposed or unlabelled matrix. Save it as FASTA.")
    if not re.fullmatch(r"\d{1,12}", settings.get("nchar", "")):
        raise InputError(f"{where} does not say how many sites it has. Add `dimensions nchar=`.")
    sites, alphabet = int(settings["nchar"]), _TYPES.get(kind or "")
    rows = _rows(matrices[0], sites, settings.get("interleave", "NO") != "NO", alphabet)
    for key in ("gap", "missing"):
        if len(symbol := settings.get(key, "")) == 1:
            rows = [(name, row.replace(symbol, "-")) for name, row in rows]
    if rows and "matchchar" in settings:
        rows = copy_matches(rows, settings["matchchar"])
    if len({len(row) for _, row in rows}) == 1:  # else the caller names those that differ
        stated = settings.get("ntax", str(len(rows)))
        if len(rows[0][1]) != sites or stated.lstrip("0") != str(len(rows)):
            raise InputError(
                f"{where} says ntax={stated} nchar={sites}, but its matrix has {len(rows)} "
                f"sequences of {len(rows[0][1])} sites. Check that the file is whole."
            )
    return rows, alphabet


def _rows(matrix: str, sites: int, interleaved: bool, alphabet: Alphabet | None) -> Rows:
    def one_letter(match: re.Match[str]) -> str:
        states = frozenset(match[0][1:-1].replace("U", "T")) - {",", "/"}
        if len(states) == 1:
            return min(states)
        return "?" if alphabet is PROTEIN else _SET_LETTERS.get(states, "?")

    def letters(text: str) -> str:
        return re.sub(r"\{[^{}]*\}|\([^()]*\)", one_letter, "".join(text.split()).upper())

    lines = [line.strip() for line in matrix.split("\n") if line.strip()]
    named = []
    for line in lines:
        name = re.match(r"""'(?:[^']|'')*'|"[^"]*"|\S+""", line)
        assert name is not None
        named.append((unquote(name[0]), letters(line[name.end() :])))
    if interleaved:
        period = next((i for i, row in enumerate(named) if i and row[0] == named[0][0]), len(named))
        if any(row[0] != named[i % period][0] for i, row in enumerate(named)):
            joined: dict[str, list[str]] = {}
            for label, piece in named:
                joined.setdefault(label, []).append(piece)
            return [(label, "".join(pieces)) for label, pieces in joined.items()]
        return [(named[i][0], "".join(row[1] for row in named[i::period])) for i in range(period)]
    if 2 * sum(len(row) == sites for _, row in named) > len(named):  # one line each
        return named
    rows: Rows = []
    for line, row in zip(lines, named, strict=True):
        if rows and len(rows[-1][1]) < sites:
            rows[-1] = rows[-1][0], rows[-1][1] + letters(line)
        else:
            rows.append(row)
    return rows
