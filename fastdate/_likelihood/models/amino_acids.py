"""Amino-acid replacement matrices in PAML's format: the published ones, and a user's own.

A file holds the 190 exchangeabilities below the diagonal, row by row, then the 20 frequencies, in
the order ARNDCQEGHILKMFPSTWYV. Any text may follow: those in `matrices/` end with their credit.
"""

import itertools
import re
from functools import cache
from pathlib import Path

import numpy as np

from fastdate._errors import InputError
from fastdate._read.text import read_text
from fastdate._tree import Floats

PAIRS = 190
FIGURES = PAIRS + 20
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_MAX_BYTES = 2**20


@cache
def published_matrix(name: str) -> Floats:
    return read_matrix(Path(__file__).with_name("matrices") / f"{name}.dat")


def read_matrix(path: str | Path) -> Floats:
    words = re.sub(r"#.*", "", read_text(path, limit=_MAX_BYTES)).split()[:FIGURES]
    return checked_matrix(
        np.array(list(itertools.takewhile(_NUMBER.fullmatch, words)), float), path
    )


def checked_matrix(figures: Floats, where: str | Path) -> Floats:
    if len(figures) != FIGURES:
        fault = f"it gives {len(figures)} number(s)"
    elif not np.isfinite(figures).all() or figures.min() < 0 or not figures[:PAIRS].any():
        fault = "its numbers must be finite, none negative, and not all zero"
    elif abs(figures[PAIRS:].sum() - 1) > 0.02 or figures[PAIRS:].min() == 0:
        fault = "its frequencies must be positive and sum to 1"
    else:
        return figures
    raise InputError(
        f"{where} is not a protein matrix in PAML's format: {fault}. Write the {PAIRS} rates below "
        "the diagonal, row by row, then the 20 frequencies, in the order ARNDCQEGHILKMFPSTWYV."
    )
