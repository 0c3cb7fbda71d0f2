"""Matching the names in another file to the tips of the tree."""

import heapq
import itertools
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from fastdate._errors import InputError, Remarks
from fastdate._read.text import Source, is_file, read_text
from fastdate._tree import Tree


def _plain(name: str) -> str:
    """With one spelling for accents and for white space."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def _renamer(kept: str) -> Callable[[str], str]:
    """IQ-TREE renames byte by byte, so a letter outside ASCII becomes several underscores."""
    other = re.compile(rf"[^A-Za-z0-9{kept}]".encode())
    return lambda name: other.sub(b"_", _plain(name).encode(errors="replace")).decode()


_VERSIONED = re.compile(r"(?<![A-Za-z0-9])([A-Z]{1,6}_?[A-Z]{0,6}[0-9]{5,})\.[0-9]{1,2}(?![0-9.])")
_LEADING_ACCESSION = re.compile(r"[A-Z]{1,6}_?[A-Z]{0,6}[0-9]{5,}(?=$|[.|_ /])")


def without_version(name: str) -> str:
    """MN908947.3 is version 3 of the accession MN908947."""
    return _VERSIONED.sub(r"\1", name) if "." in name else name


def accession(name: str) -> str:
    """The accession that begins a name, without its version; or else the name."""
    found = _LEADING_ACCESSION.match(name)
    return found[0] if found else name


def _first_word(name: str) -> str:
    return _plain(name).partition(" ")[0]


_IQTREE = "IQ-TREE's renaming of special characters to '_'"
_RULES: tuple[tuple[str, Callable[[str], str]], ...] = (
    ("ignoring stray spaces and how accents are stored", _plain),
    ("taking spaces for underscores", lambda name: _plain(name).replace(" ", "_")),
    (_IQTREE, _renamer(r"_.|/\-")),
    (_IQTREE, _renamer(r"_.\-")),
    (_IQTREE, lambda name: re.sub(r"[^\w.\-]|[^ -~]", "_", _plain(name))),
    ("leaving out the accession's version", without_version),
    ("leaving out the description after the first space", _first_word),
    ("the accession that begins the name", accession),
)


def match_names(
    names: Sequence[str], tips: Sequence[str], where: str, remarks: Remarks
) -> list[int]:
    """For each name, the index of its tip or -1. A name may be repeated.

    Exact matches come first. Then each looser rule pairs names and tips that are still free,
    where it does so one to one, and says so.
    """
    found = {tip: index for index, tip in enumerate(tips)}
    stated = dict.fromkeys(names)
    free_names = [name for name in stated if name not in found]
    free_tips = [tip for tip in tips if tip not in stated] if free_names else []
    for rule, key in _RULES:
        if not (free_names and free_tips):
            break
        by_key = _unique(free_tips, key)
        pairs = {name: by_key[k] for k, name in _unique(free_names, key).items() if k in by_key}
        pairs = {name: tip for name, tip in pairs.items() if _explains(key, name, tip)}
        if pairs:
            name, tip = next(iter(pairs.items()))
            remarks.note(
                f"{where}: {len(pairs):,} name(s) were matched to tips by {rule}, "
                f"such as {name!r} to {tip!r}."
            )
            found.update({name: found[tip] for name, tip in pairs.items()})
            taken = set(pairs.values())
            free_names = [name for name in free_names if name not in pairs]
            free_tips = [tip for tip in free_tips if tip not in taken]
    return [found.get(name, -1) for name in names]


def _unique(names: Iterable[str], key: Callable[[str], str]) -> dict[str, str]:
    keyed = [(key(name), name) for name in names]
    counts = Counter(k for k, _ in keyed)
    return {k: name for k, name in keyed if counts[k] == 1}


def _explains(key: Callable[[str], str], name: str, tip: str) -> bool:
    """Whether one is the other renamed. 'A+' and 'A*' share a key but are different samples."""
    name, tip = _plain(name), _plain(tip)
    if key is accession:  # one is the accession alone, and they don't name different versions
        short, long = sorted((name, tip), key=len)
        is_bare = without_version(short) == key(short)
        return is_bare and bool(re.match(rf"{re.escape(short)}(?![0-9])", long))
    if len(name) != len(tip):
        return key(name) in (name, tip)
    return all(a == b or "_" in (a, b) for a, b in zip(name, tip, strict=True))


def nearest(name: str, candidates: Sequence[str], count: int = 3) -> list[str]:
    """The candidates most like a name, best first."""
    import difflib

    target = name.casefold()[:200]
    pieces = {target[i : i + 3] for i in range(len(target) - 2)}
    if len(candidates) > 500:  # difflib is slow, so it sees only those that share most pieces
        probes = sorted(pieces)[:: len(pieces) // 12 + 1]

        def shared(candidate: str) -> float:
            folded = candidate.casefold()
            return sum(probe in folded for probe in probes) - abs(len(folded) - len(target)) / 100

        candidates = heapq.nlargest(200, candidates, key=shared)
    folded = {candidate.casefold()[:200]: candidate for candidate in candidates}
    return [folded[match] for match in difflib.get_close_matches(target, folded, count, 0.5)]


def with_nearest(names: Sequence[str], candidates: Sequence[str], count: int = 3) -> str:
    """A listing of unmatched names, each with the candidate most like it."""
    shown = []
    for name in names[:count]:
        near = nearest(name, candidates, 3 if len(names) == 1 else 1)
        shown.append(repr(name[:200]) + (f" (nearest: {listing(near)})" if near else ""))
    return ", ".join(shown) + (f" and {len(names) - count:,} more" if len(names) > count else "")


def listing(names: Sequence[str], count: int = 5) -> str:
    shown = ", ".join(repr(name[:200]) for name in itertools.islice(names, count))
    return shown + (f" and {len(names) - count:,} more" if len(names) > count else "")


def split_names(text: str) -> list[str]:
    """Names between commas; a name that holds a comma goes in quotes."""
    words = re.findall(r"""\s*('(?:[^']|'')*'(?=\s*(?:,|$))|"[^"]*"(?=\s*(?:,|$))|[^,]+)""", text)
    return [unquote(word.strip()) for word in words if word.strip()]


def unquote(word: str) -> str:
    if len(word) > 1 and word[0] == word[-1] and word[0] in "'\"":
        return word[1:-1].replace(word[0] * 2, word[0])
    return word


def find_tips(
    names: Source | Iterable[str], tree: Tree, where: str, remarks: Remarks
) -> tuple[int, ...]:
    """The tips named in a list, between commas, or on the lines of a file; each once."""
    if isinstance(names, str | os.PathLike):
        names = _names_in(names, set(tree.names), remarks)
    elif not isinstance(names, Iterable):
        names = [names]
    wanted = [str(name) for name in names]
    if not wanted:
        raise InputError(f"{where} names no tips. Give their names, separated by commas.")
    tips = match_names(wanted, tree.names, where, remarks)
    if unknown := [name for name, tip in zip(wanted, tips, strict=True) if tip < 0]:
        raise InputError(f"{where}: the tree has no tip {with_nearest(unknown, tree.names)}.")
    return tuple(dict.fromkeys(tips))


def _names_in(source: Source, tips: set[str], remarks: Remarks) -> list[str]:
    if (text := os.fspath(source)) in tips:
        return [text]
    if not is_file(source):
        return split_names(text)
    lines = [line.strip() for line in read_text(source, remarks).split("\n") if line.strip()]
    has_count = lines[:1] == [str(len(lines) - 1)]  # as in LSD2's outgroup file
    return lines[has_count:]
