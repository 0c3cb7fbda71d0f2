"""Partitions from RAxML's files and from NEXUS character sets, with any models that they name.

Biopython skips sets outside a `sets` block, and refuses `2-.\\3` and files with no matrix.
"""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._read.alignments.alignment import Partition
from fastdate._read.alignments.model_names import PROTEIN_MODELS, lacking_kind, model_name
from fastdate._read.alignments.nexus import commands, is_nexus
from fastdate._read.names import listing, unquote
from fastdate._tree import Ints

_NAME = r"""'(?:[^'\n]|'')*'|"[^"\n]*"|[^\s=]+"""
_RANGE = re.compile(r"(\d{1,12})(?:-(\d{1,12}|\.)(?:[\\/](\d{1,12}))?)?")
_RAXML = re.compile(r"(?:((?:[^,{}=]|\{[^{}]*\})+),)?([^=]+)=(.+)")
_DATA_TYPES = ("", "DNA", "DNAF", "DNAX", "NT", "AA", "PROT", "PROTEIN", "AUTO", "AUTOF")
_HAS_TERMS = re.compile(r"\{|[+*]([FIGRHC]\d*|F[OQ]|ASC)(?![a-z\d])", re.IGNORECASE)
_ALSO_GENES = re.compile(r"T(IM|PM)\d?|VT|FLU|PMB|\d+", re.IGNORECASE)
_IQTREE_SCHEME = "mymodels"  # what IQ-TREE calls every charpartition that it writes


def parse_partitions(text: str, sites: int, where: str, remarks: Remarks) -> list[Partition]:
    """Partitions that hold each site once. Sites that the file omits form one of their own."""
    parts = (_nexus_sets if is_nexus(text) else _raxml)(text, sites, where, remarks)
    if not parts:
        raise InputError(f"{where} holds no partitions. Write lines such as `DNA, gene = 1-500`.")
    owner = np.full(sites, -1)
    seen = set()
    for index, part in enumerate(parts):
        if part.name in seen:
            raise InputError(f"{where}: two partitions are named {part.name!r}. Rename one.")
        seen.add(part.name)
        if len(taken := part.sites[owner[part.sites] >= 0]):
            raise InputError(
                f"{where}: site {taken[0] + 1} is in both {parts[owner[taken[0]]].name!r} and "
                f"{part.name!r}. Give each site one partition."
            )
        owner[part.sites] = index
    if len(rest := np.flatnonzero(owner < 0)):
        remarks.warn(
            f"{where} leaves out {len(rest):,} site(s), the first being {rest[0] + 1}. "
            "They were kept, as a partition named 'unassigned'."
        )
        parts.append(Partition("unassigned", rest))
    return _rates_of_all_or_none(parts, where, remarks)


def own_partitions(text: str, sites: int, where: str, remarks: Remarks) -> list[Partition]:
    """An alignment's sets may be there for any purpose, so they count only if they divide it."""
    try:
        parts = _nexus_sets(text, sites, where, remarks)
    except InputError as error:
        remarks.warn(f"The character sets were not used as partitions. {error}")
        return []
    if parts and (np.bincount(np.concatenate([p.sites for p in parts]), None, sites) != 1).any():
        remarks.warn(
            f"{where}: the character sets overlap or leave sites out, so they were not used as "
            "partitions. Give the ones you want with --partitions."
        )
        return []
    return _rates_of_all_or_none(parts, where, remarks)


def _rates_of_all_or_none(parts: list[Partition], where: str, remarks: Remarks) -> list[Partition]:
    if len({part.rate is None for part in parts}) < 2:
        return parts
    remarks.warn(f"{where} gives a rate for only some partitions, so these rates were not used.")
    return [replace(part, rate=None) for part in parts]


def _nexus_sets(text: str, sites: int, where: str, remarks: Remarks) -> list[Partition]:
    """The last `charpartition` (or MrBayes' `partition`) if there is one, else every `charset`."""
    sets: dict[str, Partition] = {}
    chosen: list[Partition] = []
    files: set[str] = set()
    for word, rest in commands(text):
        if word not in ("charset", "charpartition", "partition"):
            continue
        match = re.fullmatch(rf"\*?\s*({_NAME})\s*=(.*)", rest.strip(), re.DOTALL)
        if not match:
            raise InputError(f"{where}: write `{word} NAME = ...;`, not `{word} {rest[:40]}`.")
        name, body = unquote(match[1]), match[2]
        here = f"{where}, {word} {name}"
        if word == "charset":
            if name.lower() in sets:
                raise InputError(f"{here}: this name is used twice. Rename one.")
            ranges = _ranges_of(body, files, here)
            sets[name.lower()] = Partition(name, _sites(ranges, sites, here, sets))
        elif word == "partition":
            listed = [item.strip() for item in body.partition(":")[2].split(",")]
            chosen = [Partition(item, _sites(item, sites, here, sets)) for item in listed]
        else:
            chosen = _subsets(name, body, sites, here, sets, remarks)
    if files:
        remarks.note(f"{where} names {listing([*files])}. Its sites were taken as the alignment's.")
    return chosen or list(sets.values())


def _ranges_of(body: str, files: set[str], where: str) -> str:
    """IQ-TREE's charsets may begin with a file, which joins `files`, and then a type of data."""
    named, colon, ranges = body.rpartition(":")
    files.update(name.strip() for name in named.split(",") if colon)
    if len(files) > 1:
        raise InputError(
            f"{where}: the sets lie in several files ({listing(sorted(files), 3)}), and fastdate "
            "reads one alignment. Join them, as `iqtree2 -p FILE --out-aln joined.phy` does, and "
            "give each set's sites in that."
        )
    kind, comma, rest = (piece.strip() for piece in ranges.partition(","))
    if comma and lacking_kind(kind) and re.match("CODON|BIN|MORPH", kind.upper()):
        raise InputError(f"{where}: {kind} needs {lacking_kind(kind)}, which fastdate lacks.")
    if comma and kind.upper() in _DATA_TYPES:
        ranges = rest
    return "1-." if ranges.strip() == "*" or colon and not ranges.strip() else ranges


def _subsets(
    name: str, body: str, sites: int, where: str, sets: dict[str, Partition], remarks: Remarks
) -> list[Partition]:
    """Before each colon, PAUP* puts a name and IQ-TREE a model. Braces at the end hold a rate."""
    items = [item.rpartition(":") for item in re.findall(r"(?:[^,{}]|\{[^{}]*\})+", body)]
    labels = [unquote(label.strip()) for label, _, _ in items]
    known = [label for label in labels if model_name(label) or _HAS_TERMS.search(label)]
    others = [label for label in labels if label and label not in known and not lacking_kind(label)]
    all_models = name == _IQTREE_SCHEME or bool(known and not others)
    parts = []
    for label, (_, _, rest) in zip(labels, items, strict=True):
        stated = re.fullmatch(r"(.*)\{([^{}]*)\}", rest.strip(), re.DOTALL)
        ranges = (stated[1] if stated else rest).strip()
        found, own = _sites(ranges, sites, where, sets), unquote(ranges)
        rate = _rate(stated[2], where) if stated else None
        is_model = all_models or label in known and not _ALSO_GENES.fullmatch(label)
        if label and is_model and label.lower() != own.lower():
            parts.append(Partition(own, found, label, rate))
        else:
            parts.append(Partition(label or own, found, None, rate))
    names = [label for label, part in zip(labels, parts, strict=True) if label and not part.model]
    if names and any(part.model for part in parts):
        remarks.warn(
            f"{where} names models, but {listing(names)} was read as a partition's name, and gets "
            "--model. If it is a model, check its spelling."
        )
    elif names and known:
        remarks.note(f"{where}: {listing(known)} was read as a partition's name, not as a model.")
    return parts


def _raxml(text: str, sites: int, where: str, remarks: Remarks) -> list[Partition]:
    parts = []
    for number, line in enumerate(text.split("\n"), 1):
        if not (line := line.partition("#")[0].strip().rstrip(";")):
            continue
        here = f"{where}, line {number}"
        if not (match := _RAXML.fullmatch(line)):
            raise InputError(f"{here}: write it like `DNA, gene = 1-500`, not {line[:40]!r}.")
        model, rate = (match[1] or "").strip(), None
        if scaler := re.search(r"\+BU?(?:\{([^{}]*)\})?(?=\+|$)", model):  # RAxML-NG's
            rate = None if scaler[1] is None else _rate(scaler[1], here)
            model = model[: scaler.start()] + model[scaler.end() :]
        found, name = _sites(match[3], sites, here, {}), match[2].strip()
        parts.append(Partition(name, found, _raxml_model(model, where, remarks), rate))
    if where.endswith(".best_scheme") or re.search(r"^DNAF,", text, re.MULTILINE):
        remarks.note(
            f"{where} has IQ-TREE's partitions in RAxML's form, which can't hold the models that "
            "it chose. For those, give its .best_scheme.nex file."
        )
    return parts


def _raxml_model(word: str, where: str, remarks: Remarks) -> str | None:
    """Classic RAxML names a type of data or a protein matrix, and adds gamma rates by itself."""
    if word.upper() in _DATA_TYPES:
        return None
    for suffix, term in ("", ""), ("F", "+F"), ("X", "+FO"):
        matrix = model_name(word.upper().removesuffix(suffix))
        if matrix in PROTEIN_MODELS:
            remarks.note(f"{where}: as in RAxML, a protein matrix with no other term has +G4.")
            return f"{matrix}{term}+G4"
    return word


def _rate(text: str, where: str) -> float:
    """IQ-TREE gives a partition's rate, or its tree's length, which is in proportion."""
    with suppress(ValueError):
        if 1e-100 < float(text) < 1e100:
            return float(text)
    raise InputError(f"{where}: {{{text[:40]}}} should be a partition's rate, a positive number.")


def _sites(text: str, sites: int, where: str, sets: dict[str, Partition]) -> Ints:
    chosen = np.zeros(sites, bool)
    tight = re.sub(r" ?([-\\/]) ?", r"\1", " ".join(text.split()))
    for word in re.findall(r"'[^']*'|[^ ,]+", tight):
        if match := _RANGE.fullmatch(word):
            first, step = int(match[1]), int(match[3] or 1)
            last = sites if match[2] == "." else int(match[2] or first)
            if not (1 <= first <= last <= sites and step):
                raise InputError(f"{where}: {word} is not a range within sites 1 to {sites:,}.")
            chosen[first - 1 : last : step] = True
        elif (key := unquote(word).lower()) in sets:
            chosen[sets[key].sites] = True
        else:
            raise InputError(
                f"{where}: {listing([word])} is not a range such as 1-500 or 1-500\\3."
            )
    if not chosen.any():
        raise InputError(f"{where} names no sites.")
    return np.flatnonzero(chosen)
