"""The syntax of a model's name, as in IQ-TREE: `GTR{...}+F{...}+I{0.2}+G4{0.5}`.

A matrix from a file is spelled `FILE+G4`. Once read, it carries its figures: `FILE{...}+G4`.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from fastdate._errors import InputError
from fastdate._likelihood.models.amino_acids import PAIRS, read_matrix
from fastdate._read.alignments.alignment import DNA, PROTEIN, Alphabet
from fastdate._read.alignments.model_names import (
    DNA_MODELS,
    PROTEIN_MODELS,
    lacking_kind,
    model_name,
)
from fastdate._read.names import listing, nearest
from fastdate._read.text import is_file
from fastdate._tree import Floats

_TERM = re.compile(r"([^+*{}]+)(?:\{([^{}]*)\})?(?:\{([^{}]*)\})?(?:\+(?=.)|$)")
# What may follow the matrix, by kind. Most variants are RAxML-NG's, and +X is PartitionFinder's.
_KINDS = {
    "F": r"F[OQCUE]?|X",
    "I": r"I[OU]?",
    "G": r"G[0-9]{0,4}M?",
    "R": r"R[0-9]{0,4}",
    "ASC": r"ASC(_LEWIS)?",
}


class Term(NamedTuple):
    word: str
    numbers: Floats | None


def with_matrix(text: str) -> str:
    """The model with the figures of the file that it names, if any. Nothing else opens a file."""
    text = text.strip()
    if model_name("".join(re.split("[+{]", text)[0].split())):
        return text
    for end in re.finditer(r"\+|$", text):  # a file's own name may hold a plus
        if is_file(path := text[: end.start()].strip()):
            return re.sub(r"[+*{}\s]", "_", path) + braces(read_matrix(path)) + text[end.start() :]
    return text


def without_matrix(text: str) -> str:
    """For people to read: a file's name without its figures."""
    return re.sub(rf"\{{(?:[^{{}},]*,){{{PAIRS},}}[^{{}},]*\}}", "", text)


def split_terms(text: str) -> tuple[Term, dict[str, Term]]:
    """The matrix, and the other terms by their kinds."""
    compact = "".join(text.split())
    for word in re.split("[+*{}]", re.sub(r"\{[^{}]*\}", "", compact)):
        if (lacking := lacking_kind(word)) and not _has_figures(compact, word):
            raise refusal(
                text,
                f"{word} is {lacking}, which fastdate lacks. Use one reversible matrix with +F, "
                "+I, +G, +R or +ASC, or date the tree that was estimated under it, with --sites",
            )
    terms: list[Term] = []
    at = 0
    while at < len(compact) or not terms:
        match = _TERM.match(compact, at)
        if not match or match[3] is not None and not re.fullmatch(_KINDS["R"], match[1].upper()):
            raise refusal(text, "write it like HKY+G4, or HKY{4}+F{0.3,0.2,0.2,0.3}+G4{0.5}")
        lists = [_numbers(text, listed) for listed in match.groups()[1:] if listed is not None]
        if len(lists) == 2 and len(lists[0]) == len(lists[1]):  # RAxML-NG's +R{rates}{weights}
            lists = [np.column_stack(lists[::-1]).ravel()]
        elif len(lists) == 2:
            raise refusal(text, f"+{match[1]} needs as many weights as rates")
        terms.append(Term(match[1], lists[0] if lists else None))
        at = match.end()

    head = terms[0]
    extras: dict[str, Term] = {}
    if not _has_figures(compact, head.word):
        head = head._replace(word=model_name(head.word) or _refuse_unknown(text, head.word))
    for word, numbers in terms[1:]:
        kind = next((key for key in _KINDS if re.fullmatch(_KINDS[key], word.upper())), None)
        if kind is None:
            raise refusal(
                text, f"+{word} is not known; there are +F, +FO, +FQ, +I, +G, +R and +ASC"
            )
        if kind in extras and not (kind == "I" and extras[kind].numbers is None):
            raise refusal(text, f"+{kind} appears twice")  # some versions of IQ-TREE write +I+I+R
        extras[kind] = Term(word.upper(), numbers)
    return head, extras


def _has_figures(text: str, word: str) -> bool:
    """Whether the text begins with this word as the name of a file, followed by its figures."""
    return text.startswith(word + "{") and text.partition("}")[0].count(",") >= PAIRS


def _refuse_unknown(text: str, word: str) -> str:
    near = nearest(word, [*DNA_MODELS, *PROTEIN_MODELS])
    raise refusal(
        text,
        f"{word} is not known{f' (nearest: {listing(near)})' if near else ''}, and names no file "
        f"with a matrix. DNA has {known_models(DNA)}, and protein has {known_models(PROTEIN)}",
    )


def _numbers(text: str, listed: str) -> Floats:
    try:
        numbers = [float(word) for word in re.split("[,/]", listed)]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise refusal(text, f"{{{listed}}} is not a list of numbers")
    return np.array(numbers)


def alphabet_of(head: Term) -> Alphabet:
    return DNA if model_name(head.word) not in (None, *PROTEIN_MODELS) else PROTEIN


def braces(numbers: Floats | None) -> str:
    return "" if numbers is None else "{" + ",".join(f"{x:.12g}" for x in numbers) + "}"


def known_models(alphabet: Alphabet) -> str:
    return ", ".join(DNA_MODELS if alphabet is DNA else PROTEIN_MODELS)


def refusal(text: str, reason: str) -> InputError:
    return InputError(f"The model '{without_matrix(text)}' can't be used: {reason}.")
