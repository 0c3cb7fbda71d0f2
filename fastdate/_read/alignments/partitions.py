"""Partitions from RAxML's files and from NEXUS character sets.

Biopython skips sets outside a `sets` block, and refuses `2-.\\3` and files with no matrix.
"""

import re

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._read.alignments.alignment import Partition
from fastdate._read.alignments.nexus import commands, is_nexus
from fastdate._read.names import listing, unquote
from fastdate._tree import Ints

_NAME = r"""'(?:[^'\n]|'')*'|"[^"\n]*"|[^\s=]+"""
_RANGE = re.compile(r"(\d{1,12})(?:-(\d{1,12}|\.)(?:[\\/](\d{1,12}))?)?")
_RAXML = re.compile(r"(?:((?:[^,{}=]|\{[^{}]*\})+),)?([^=]+)=(.+)")
_DATA_TYPES = ("", "DNA", "DNAX", "NT", "AA", "PROT", "PROTEIN", "AUTO")


def parse_partitions(text: str, sites: int, where: str, remarks: Remarks) -> list[Partition]:
    """Partitions that hold each site once. Sites that the file omits form one of their own."""
    parts = _nexus_sets(text, sites, where) if is_nexus(text) else _raxml(text, sites, where)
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
    return parts


def own_partitions(text: str, sites: int, where: str, remarks: Remarks) -> list[Partition]:
    """An alignment's sets may be there for any purpose, so they count only if they divide it."""
    try:
        parts = _nexus_sets(text, sites, where)
    except InputError as error:
        remarks.warn(f"The character sets were not used as partitions. {error}")
        return []
    if parts and (np.bincount(np.concatenate([p.sites for p in parts]), None, sites) != 1).any():
        remarks.warn(
            f"{where}: the character sets overlap or leave sites out, so they were not used as "
            "partitions. Give the ones you want with --partitions."
        )
        return []
    return parts


def _nexus_sets(text: str, sites: int, where: str) -> list[Partition]:
    """The last `charpartition` (or MrBayes' `partition`) if there is one, else every `charset`."""
    sets: dict[str, Partition] = {}
    chosen: list[Partition] = []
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
            sets[name.lower()] = Partition(name, _sites(body, sites, here, sets))
        elif word == "partition":
            listed = [item.strip() for item in body.partition(":")[2].split(",")]
            chosen = [Partition(item, _sites(item, sites, here, sets)) for item in listed]
        else:
            items = re.findall(r"(?:[^,{}]|\{[^{}]*\})+", body)
            chosen = [_subset(item, sites, here, sets) for item in items]
    return chosen or list(sets.values())


def _subset(item: str, sites: int, where: str, sets: dict[str, Partition]) -> Partition:
    """Before the colon, PAUP* puts a name and IQ-TREE a model."""
    label, _, body = (piece.strip() for piece in item.rpartition(":"))
    found = _sites(body, sites, where, sets)
    if re.match(r"(JC|K80|K2P|F81|HKY|TN|TrN|SYM|GTR|LG|WAG|JTT)\d*($|\{)|.*\+", label, re.I):
        return Partition(unquote(body), found, label)
    return Partition(unquote(label or body), found)


def _raxml(text: str, sites: int, where: str) -> list[Partition]:
    parts = []
    for number, line in enumerate(text.split("\n"), 1):
        if not (line := line.partition("#")[0].strip().rstrip(";")):
            continue
        here = f"{where}, line {number}"
        if not (match := _RAXML.fullmatch(line)):
            raise InputError(f"{here}: write it like `DNA, gene = 1-500`, not {line[:40]!r}.")
        model = (match[1] or "").strip().upper()
        # Classic RAxML names only a protein matrix here, and adds gamma rates by itself.
        if classic := re.fullmatch(r"(LG|WAG|JTT)([FX]?)", model):
            model = classic[1] + {"": "", "F": "+F", "X": "+FO"}[classic[2]] + "+G4"
        found = _sites(match[3], sites, here, {})
        parts.append(Partition(match[2].strip(), found, None if model in _DATA_TYPES else model))
    return parts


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
