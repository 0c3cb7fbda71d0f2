"""A model from its name: what each term means, and the default priors of its parameters."""

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._likelihood.models.amino_acids import (
    PAIRS,
    checked_matrix,
    published_matrix,
)
from fastdate._likelihood.models.model import Model, SiteModel
from fastdate._likelihood.models.parameters import Fixed, FreeRates, Group, Positive, Shares
from fastdate._likelihood.models.terms import (
    Term,
    alphabet_of,
    braces,
    known_models,
    refusal,
    split_terms,
    with_matrix,
    without_matrix,
)
from fastdate._read.alignments.alignment import DNA, Alignment, Alphabet, Codes
from fastdate._read.alignments.model_names import (
    DNA_MODELS,
    EQUAL_FREQUENCIES,
    PROTEIN_MODELS,
)
from fastdate._tree import Floats, Ints

_BASE_PAIRS = ("AC", "AG", "AT", "CG", "CT", "GT")
_TRANSITIONS = {"AG", "CT"}
_MAX_CATEGORIES = 32
_MIN_FREQUENCY = 1e-4  # for a state that the alignment lacks


def model_for(
    alignment: Alignment, text: str | None, remarks: Remarks, *, estimate: bool = True
) -> Model:
    """The model of each partition: its own if it names one, else `text`, else the default.

    Unless the caller will `estimate`, frequencies that the model leaves open are counted.
    """
    general = text or ("HKY+G4" if alignment.alphabet is DNA else "LG+G4")
    parts = []
    for part in alignment.parts:
        if part.model and text:
            remarks.note("Where a partition names its own model, that is used, not --model.")
        elif not part.model and not text:
            remarks.note(f"No --model was given, so the model is {general}.")
        own, codes = part.model or general, alignment.codes[:, part.sites]
        whole = with_matrix(own)
        alphabet = alphabet_of(split_terms(whole)[0])
        if alphabet.name != alignment.alphabet.name:
            raise InputError(
                f"The model {without_matrix(own)} is for {alphabet.name}, but {alignment.source} "
                f"holds {alignment.alphabet.name}. Use one of {known_models(alignment.alphabet)}."
            )
        parts.append(parse_site_model(whole, _counted(codes, alphabet), estimate))
        _note_differences(whole, remarks)
        constant = part.sites[_constant_sites(codes, alphabet) if parts[-1].variable_only else []]
        if len(constant):
            raise refusal(
                own,
                f"+ASC is for variable sites alone, and {alignment.source} has {len(constant):,} "
                f"that are constant but for gaps and ambiguity codes, the first being site "
                f"{constant[0] + 1:,}. Remove those sites, or leave +ASC out",
            )
    if len(parts) > 1 and alignment.parts[0].rate is not None:
        remarks.note(
            "The partitions' relative rates are estimated afresh, not taken from the file."
            if estimate
            else "The partitions' relative rates are the file's, scaled to a mean of 1 over sites."
        )
    names = [part.name for part in alignment.parts]
    return Model(parts, names, [len(part.sites) for part in alignment.parts])


def stated_model(text: str) -> Model:
    """An unpartitioned model that needs no alignment, as for simulation."""
    return Model([parse_site_model(with_matrix(text))], ["all"], [1])


def parse_site_model(
    text: str, observed: Floats | None = None, estimate_frequencies: bool = True
) -> SiteModel:
    """`observed` are the alignment's frequencies: `+F` fixes them, and estimates start there."""
    head, extras = split_terms(text)
    alphabet = alphabet_of(head)
    matrix = _dna_matrix if alphabet is DNA else _protein_matrix
    rate_class, exchangeabilities, own = matrix(text, head)
    unstated = "" if own is not None else "FO" if estimate_frequencies else "F"
    term = extras.get("F", Term(unstated, None))
    frequencies, spelled = _frequencies(text, term, alphabet, own, observed)

    if "G" in extras and "R" in extras:
        raise refusal(text, "+G and +R both give the sites' rates; keep one")
    if "I" in extras and "ASC" in extras:
        raise refusal(text, "+ASC leaves no invariant sites for +I to count; keep one")
    invariant: Group = Fixed(np.zeros(1))
    if "I" in extras:
        numbers = extras["I"].numbers
        if numbers is not None and (len(numbers) != 1 or not 0 <= numbers[0] < 1):
            raise refusal(text, "+I needs one share, at least 0 and below 1")
        invariant = Shares(("pinv",), np.array([0.2, 0.8])) if numbers is None else Fixed(numbers)
        spelled += "+I" + braces(numbers)
    if "ASC" in extras:
        if extras["ASC"].numbers is not None:
            raise refusal(text, "+ASC takes no numbers")
        spelled += "+ASC"

    categories, free_rates = 1, None
    shape: Group = Fixed(np.ones(1))
    if "G" in extras:
        categories, numbers = _categories(text, extras["G"]), extras["G"].numbers
        if numbers is not None and (len(numbers) != 1 or not 1e-3 <= numbers[0] <= 1e3):
            raise refusal(text, "+G needs one shape, from 0.001 to 1000")
        shape = Positive(("gamma_shape",), np.zeros(1), 1.5) if numbers is None else Fixed(numbers)
        spelled += f"+G{categories}" + braces(numbers)
    if "R" in extras:
        categories, numbers = _categories(text, extras["R"]), extras["R"].numbers
        free_rates = _free_rates(text, categories, numbers, invariant)
        spelled += f"+R{categories}" + braces(numbers)
    return SiteModel(
        head.word + braces(head.numbers) + spelled, alphabet, rate_class, categories,
        exchangeabilities, frequencies, shape, invariant, free_rates, "ASC" in extras,
    )  # fmt: skip


def _dna_matrix(text: str, head: Term) -> tuple[Ints, Group, Floats | None]:
    """The classes of rates, their values, and the frequencies that come with them, if any.

    GT's class has the rate 1. The others are numbered as they first appear.
    """
    code, stated = DNA_MODELS.get(head.word, head.word), head.numbers
    digits = [digit for digit in dict.fromkeys(code) if digit != code[-1]]
    by_pair = np.array([digits.index(digit) if digit in digits else -1 for digit in code])
    members = [[_BASE_PAIRS[i] for i in np.flatnonzero(by_pair == k)] for k in range(len(digits))]
    transition = np.array([_TRANSITIONS.issuperset(pairs) for pairs in members], float)
    prefix = "kappa" if transition.all() else "rate"
    names = tuple("_".join([prefix, *pairs]).replace("kappa_AG_CT", "kappa") for pairs in members)
    group: Group
    if stated is None:
        group = Positive(names, transition, 1.25 if transition.all() else 1.75)
    else:
        if len(stated) == 6 and stated[5] > 0:  # a rate for each pair, as RAxML-NG writes them
            each = stated / stated[5]
            stated = each[[code.index(digit) for digit in digits]]
            stated = stated if np.allclose(np.append(stated, 1)[by_pair], each) else each
        if len(stated) != len(names) or (stated <= 0).any():
            wanted = f"positive values for {', '.join(names)}" if names else "no numbers"
            raise refusal(text, f"{head.word} takes {wanted}")
        group = Fixed(stated)
    classes = np.full((4, 4), -1)
    classes[np.triu_indices(4, 1)] = by_pair
    equal = np.full(4, 0.25) if head.word in EQUAL_FREQUENCIES else None
    return np.maximum(classes, classes.T), group, equal


def _protein_matrix(text: str, head: Term) -> tuple[Ints, Group, Floats | None]:
    if head.numbers is None:
        figures = published_matrix(head.word)
    elif head.word in PROTEIN_MODELS:
        raise refusal(text, f"{head.word} takes no numbers")
    else:
        figures = checked_matrix(head.numbers, head.word)
    classes = np.full((20, 20), -1)
    classes[np.tril_indices(20, -1)] = range(PAIRS)
    own = figures[PAIRS:] / figures[PAIRS:].sum()
    return np.maximum(classes, classes.T), Fixed(figures[:PAIRS]), own


def _frequencies(
    text: str, term: Term, alphabet: Alphabet, own: Floats | None, observed: Floats | None
) -> tuple[Group, str]:
    """The frequencies and their spelling."""
    (word, numbers), count = term, len(alphabet.states)
    equal = np.full(count, 1 / count)
    if numbers is not None:
        if len(numbers) != count or numbers.min() < 0 or abs(numbers.sum() - 1) > 0.02:
            raise refusal(text, f"+F needs {count} positive frequencies that sum to 1")
        numbers = np.where(numbers > 0, numbers, _MIN_FREQUENCY)
        return Fixed(numbers / numbers.sum()), "+F" + braces(numbers)
    if word in ("FO", "X"):
        names = tuple(f"freq_{state}" for state in alphabet.states)
        return Shares(names, equal if observed is None else observed), "+FO"
    if word in ("FQ", "FE"):
        return Fixed(equal), "+FQ"
    if word == "" and own is not None:
        return Fixed(own), ""
    if observed is None:
        raise refusal(text, "with no alignment to count them in, give frequencies as +F{...}")
    return Fixed(observed), "+F" + braces(observed)


def _categories(text: str, term: Term) -> int:
    count = int(term.word.strip("GRM") or 4)
    if not 2 <= count <= _MAX_CATEGORIES:
        raise refusal(text, f"+{term.word[0]} needs 2 to {_MAX_CATEGORIES} categories")
    return count


def _free_rates(text: str, count: int, numbers: Floats | None, invariant: Group) -> Group:
    """Beside +I, IQ-TREE reads weights that sum to 1, and writes ones that sum to the rest."""
    if numbers is None:
        return FreeRates.of(count)
    weights, rates = numbers[::2], numbers[1::2]
    totals = np.append(1.0, 1 - invariant.stated if isinstance(invariant, Fixed) else [])
    if (
        len(numbers) != 2 * count
        or weights.min() <= 0
        or rates.min() < 0
        or not rates.any()
        or np.abs(weights.sum() / totals - 1).min() > 0.02
    ):
        raise refusal(
            text, f"+R{count} needs {count} pairs of a weight and a rate, and weights that sum to 1"
        )
    weights = weights / weights.sum()
    return Fixed(np.append(weights, rates / (rates @ weights)))


def _note_differences(text: str, remarks: Remarks) -> None:
    """Spellings that IQ-TREE takes to mean something else."""
    (name, _), extras = split_terms(text)
    word, numbers = extras.get("F", ("", None))
    if name in ("TPM2", "TPM3"):
        if not word:
            remarks.note(
                f"{name} has equal frequencies here, as in IQ-TREE's manual. IQ-TREE 2.0 counts "
                f"them in the alignment: for that, write {name}u+F."
            )
    elif name in EQUAL_FREQUENCIES and word not in ("", "FQ", "FE"):
        remarks.note(
            f"With +{word}, {name} has unequal frequencies here. IQ-TREE ignores +{word} on this "
            f"model and keeps them equal: for that, leave +{word} out."
        )
    if word == "FU" and numbers is None:
        remarks.note(
            "Here +FU with no numbers counts the frequencies in the alignment, as +F does. IQ-TREE "
            "takes a protein matrix's own (for that, leave +FU out) or equal ones for DNA (+FQ)."
        )
    if numbers is not None and not numbers.all():
        remarks.note(f"A stated frequency of 0 was raised to {_MIN_FREQUENCY:g}.")


def _counted(codes: Codes, alphabet: Alphabet) -> Floats:
    counts = np.array([np.count_nonzero(codes == code) for code in range(len(alphabet.states))])
    shares = np.maximum(counts / max(counts.sum(), 1), _MIN_FREQUENCY)
    return shares / shares.sum()


def _constant_sites(codes: Codes, alphabet: Alphabet) -> Ints:
    """The sites at which every sequence allows one state."""
    allowed, shared = alphabet.allowed > 0, np.ones((codes.shape[1], len(alphabet.states)), bool)
    for row in codes:
        shared &= allowed[row]
    return np.flatnonzero(shared.any(axis=1))
