"""Models from their names, spelled as in IQ-TREE: `GTR{...}+F{...}+I{0.2}+G4{0.5}`."""

import math
import re

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._likelihood.models.amino_acids import MATRICES
from fastdate._likelihood.models.model import Model, SiteModel
from fastdate._likelihood.models.parameters import Fixed, Group, Positive, Shares
from fastdate._read.alignments.alignment import DNA, PROTEIN, Alignment, Alphabet, Codes
from fastdate._tree import Floats, Ints

# For the pairs AC, AG, AT, CG, CT and GT: which parameter is its rate (-1: the rate is 1).
_ONE_RATE = ((-1,) * 6, ())
_KAPPA = ((-1, 0, -1, -1, 0, -1), ("kappa",))
_TWO_KAPPAS = ((-1, 0, -1, -1, 1, -1), ("kappa_AG", "kappa_CT"))
_GENERAL = ((0, 1, 2, 3, 4, -1), ("rate_AC", "rate_AG", "rate_AT", "rate_CG", "rate_CT"))
_EQUAL_FREQUENCIES = {"JC": _ONE_RATE, "K80": _KAPPA, "SYM": _GENERAL}
_DNA_MODELS = _EQUAL_FREQUENCIES | {
    "F81": _ONE_RATE,
    "HKY": _KAPPA,
    "TN": _TWO_KAPPAS,
    "GTR": _GENERAL,
}
_ALIASES = {"JC69": "JC", "K2P": "K80", "HKY85": "HKY", "TN93": "TN", "TRN": "TN", "REV": "GTR"}
_TERM = re.compile(r"([A-Z0-9]+)(?:\{([^{}]*)\})?(?:\+(?=.)|$)")
_MAX_CATEGORIES = 32
_MIN_FREQUENCY = 1e-4  # for a state that the alignment lacks


def model_for(
    alignment: Alignment, text: str | None, remarks: Remarks, *, estimate_frequencies: bool = True
) -> Model:
    """The model of each partition: its own if it names one, else `text`, else the default."""
    general = text or ("HKY+G4" if alignment.alphabet is DNA else "LG+G4")
    parts = []
    for part in alignment.parts:
        own = part.model or general
        if part.model and text:
            remarks.note("Where a partition names its own model, that is used, not --model.")
        elif not part.model and not text:
            remarks.note(f"No --model was given, so the model is {general}.")
        alphabet = alphabet_of(own)
        if alphabet is not alignment.alphabet:
            raise InputError(
                f"The model {own} is for {alphabet.name}, but {alignment.source} holds "
                f"{alignment.alphabet.name}. Use one of {_known(alignment.alphabet)}."
            )
        observed = _frequencies(alignment.codes[:, part.sites], alphabet)
        parts.append(parse_site_model(own, observed, estimate_frequencies))
    names = [part.name for part in alignment.parts]
    return Model(parts, names, [len(part.sites) for part in alignment.parts])


def stated_model(text: str) -> Model:
    """An unpartitioned model that needs no alignment, as for simulation."""
    return Model([parse_site_model(text)], ["all"], [1])


def alphabet_of(text: str) -> Alphabet:
    return PROTEIN if _terms(text)[0][0] in MATRICES else DNA


def parse_site_model(
    text: str, observed: Floats | None = None, estimate_frequencies: bool = True
) -> SiteModel:
    """`observed` are the alignment's frequencies: `+F` fixes them, and estimates start there."""
    (name, stated), *rest = _terms(text)
    alphabet = alphabet_of(text)
    rate_class, exchangeabilities, own = _matrix(text, name, stated)
    extras: dict[str, tuple[str, Floats | None]] = {}
    for term, numbers in rest:
        if not re.fullmatch(r"F[OQCU]?|I|G\d{0,4}", term):
            raise _refusal(text, f"+{term} is not known; there are +F, +FO, +FQ, +I and +G")
        if term[0] in extras:
            raise _refusal(text, f"+{term[0]} appears twice")
        extras[term[0]] = term, numbers
    spelled = name + _braces(stated)

    count = len(alphabet.states)
    equal = np.full(count, 1 / count)
    unstated = "" if own is not None else "FO" if estimate_frequencies else "F"
    term, numbers = extras.get("F", (unstated, None))
    frequencies: Group
    if numbers is not None:
        if len(numbers) != count or numbers.min() <= 0 or abs(numbers.sum() - 1) > 0.02:
            raise _refusal(text, f"+F needs {count} positive frequencies that sum to 1")
        frequencies = Fixed(numbers / numbers.sum())
        spelled += "+F" + _braces(numbers)
    elif term == "FO":
        names = tuple(f"freq_{state}" for state in alphabet.states)
        frequencies = Shares(names, equal if observed is None else observed)
        spelled += "+FO"
    elif term == "FQ":
        frequencies = Fixed(equal)
        spelled += "+FQ"
    elif term == "" and own is not None:
        frequencies = Fixed(own)
    elif observed is None:
        raise _refusal(text, "with no alignment to count them in, give frequencies as +F{...}")
    else:
        frequencies = Fixed(observed)
        spelled += "+F" + _braces(observed)

    invariant: Group = Fixed(np.zeros(1))
    if "I" in extras:
        numbers = extras["I"][1]
        if numbers is not None and (len(numbers) != 1 or not 0 <= numbers[0] < 1):
            raise _refusal(text, "+I needs one share, at least 0 and below 1")
        invariant = Shares(("pinv",), np.array([0.2, 0.8])) if numbers is None else Fixed(numbers)
        spelled += "+I" + _braces(numbers)

    categories = 1
    shape: Group = Fixed(np.ones(1))
    if "G" in extras:
        term, numbers = extras["G"]
        categories = int(term[1:] or 4)
        if not 2 <= categories <= _MAX_CATEGORIES:
            raise _refusal(text, f"+G needs 2 to {_MAX_CATEGORIES} categories")
        if numbers is not None and (len(numbers) != 1 or not 1e-3 <= numbers[0] <= 1e3):
            raise _refusal(text, "+G needs one shape, from 0.001 to 1000")
        shape = Positive(("gamma_shape",), np.zeros(1), 1.5) if numbers is None else Fixed(numbers)
        spelled += f"+G{categories}" + _braces(numbers)
    return SiteModel(
        spelled, alphabet, rate_class, categories, exchangeabilities, frequencies, shape, invariant
    )


def _matrix(text: str, name: str, stated: Floats | None) -> tuple[Ints, Group, Floats | None]:
    """The classes of rates, their values, and the frequencies that come with them, if any."""
    if name in MATRICES:
        if stated is not None:
            raise _refusal(text, f"{name} takes no numbers")
        figures = np.array(MATRICES[name].split(), float)
        classes = np.full((20, 20), -1)
        classes[np.tril_indices(20, -1)] = range(190)
        own = figures[190:] / figures[190:].sum()
        return np.maximum(classes, classes.T), Fixed(figures[:190]), own
    pairs, names = _DNA_MODELS[name]
    classes = np.full((4, 4), -1)
    classes[np.triu_indices(4, 1)] = pairs
    group: Group
    if stated is None:
        transition = [rate not in ("rate_AC", "rate_AT", "rate_CG") for rate in names]
        group = Positive(names, np.array(transition, float), 1.25 if len(names) < 5 else 1.75)
    else:
        if len(names) == 5 and len(stated) == 6 and stated[5] > 0:
            stated = stated[:5] / stated[5]
        if len(stated) != len(names) or stated.min() <= 0:
            wanted = f"positive values for {', '.join(names)}" if names else "no numbers"
            raise _refusal(text, f"{name} takes {wanted}")
        group = Fixed(stated)
    equal = np.full(4, 0.25) if name in _EQUAL_FREQUENCIES else None
    return np.maximum(classes, classes.T), group, equal


def _terms(text: str) -> list[tuple[str, Floats | None]]:
    compact = "".join(text.upper().split())
    terms: list[tuple[str, Floats | None]] = []
    at = 0
    while at < len(compact) or not terms:
        match = _TERM.match(compact, at)
        if not match:
            raise _refusal(text, "write it like HKY+G4, or HKY{4}+F{0.3,0.2,0.2,0.3}+G4{0.5}")
        numbers = None if match[2] is None else _numbers(text, match[2])
        terms.append((_ALIASES.get(match[1], match[1]), numbers))
        at = match.end()
    if terms[0][0] not in _DNA_MODELS | MATRICES:
        known = f"DNA has {_known(DNA)}, and protein has {_known(PROTEIN)}"
        raise _refusal(text, f"{terms[0][0]} is not known; {known}")
    return terms


def _numbers(text: str, listed: str) -> Floats:
    try:
        numbers = [float(word) for word in re.split("[,/]", listed)]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise _refusal(text, f"{{{listed}}} is not a list of numbers")
    return np.array(numbers)


def _frequencies(codes: Codes, alphabet: Alphabet) -> Floats:
    counts = np.array([np.count_nonzero(codes == code) for code in range(len(alphabet.states))])
    shares = np.maximum(counts / max(counts.sum(), 1), _MIN_FREQUENCY)
    return shares / shares.sum()


def _braces(numbers: Floats | None) -> str:
    return "" if numbers is None else "{" + ",".join(f"{x:.12g}" for x in numbers) + "}"


def _known(alphabet: Alphabet) -> str:
    return ", ".join(_DNA_MODELS if alphabet is DNA else MATRICES)


def _refusal(text: str, reason: str) -> InputError:
    return InputError(f"The model '{text}' can't be used: {reason}.")
