"""Calibrations in r8s's block of a NEXUS file, and in PATHd8's lines of the same words."""

import math
import re
from collections.abc import Iterator

from fastdate._errors import InputError, Remarks
from fastdate._read.calibrations.statements import Clades, Statement, hard_bounds
from fastdate._read.names import listing, split_names, unquote
from fastdate._read.text import PLAIN_NUMBER, Source, is_file, read_start, read_text
from fastdate._read.trees.newick import QUOTED, statements, without_comments
from fastdate._read.trees.read import R8S_BLOCK, find_trees, parse_tree

PATHD8_LINE = re.compile(r"^[ \t]*mrca[ \t]*:(.*),\s*(fix|min|max)age\s*=([^;\n]*)", re.I | re.M)
_WORD = re.compile(rf"{QUOTED}|[^\s=,()]+")
_ENDS = {"min": 0, "minage": 0, "max": 1, "maxage": 1}
_OPEN = -math.inf, math.inf


def r8s_statements(text: str, where: str, clades: Clades, remarks: Remarks) -> list[Statement]:
    """As in r8s, letter case does not matter, and a later command overrules an earlier one."""
    defined: dict[str, list[str]] = {}
    bounds: dict[str, list[float]] = {}
    stated: dict[str, tuple[str, str]] = {}  # each node's name as written, and its place
    for place, command, words in _commands(text, where):
        if command == "mrca":
            if len(words) < 3:
                raise InputError(f"{place}: write 'mrca NAME TIP TIP;', with two or more tips.")
            defined[words[0].casefold()] = words[1:]
        elif command in ("prune", "reroot"):
            remarks.warn(
                f"{place}: '{command}' is not carried out, and the whole tree is dated. Edit the "
                "tree, or root it with --outgroup."
            )
        elif command in ("fixage", "calibrate", "constrain", "unfixage"):
            settings = _settings(words)
            name = settings.pop("taxon", "")
            if "remove" in settings or name.lower() == "all":
                are_fixed = command == "unfixage"
                bounds = {key: b for key, b in bounds.items() if (b[0] == b[1]) != are_fixed}
            elif not name or len(words) % 2:
                raise InputError(f"{place}: write '{command} taxon=NAME ...;'.")
            elif command == "unfixage":
                bounds.pop(name.casefold(), None)
            else:
                stated[name.casefold()] = name, place
                _set(bounds.setdefault(name.casefold(), [*_OPEN]), command, settings, place)
    found = []
    for key, (low, high) in bounds.items():
        name, place = stated[key]
        if (low, high) != _OPEN:
            names = defined[key] if key in defined else _labelled(name, text, place, clades)
            prior = hard_bounds(low, high, f"{name} ({place})")
            found.append(Statement(name, place, _in_tree_case(names, clades), prior, False))
    if unused := [key for key in defined if key not in bounds]:
        remarks.note(f"{where}: no age is given for {listing(unused)}, so none is used.")
    return found


def stated_sites(file: Source | None) -> int | None:
    """The `nsites` of an r8s block, if the file has one."""
    if not is_file(file) or not re.match(r"(?i)\s*(?:#nexus|begin)", read_start(file, 1000)):
        return None
    formats = (
        words for _, command, words in _commands(read_text(file), "") if command == "blformat"
    )
    sites = [_settings(words).get("nsites", "") for words in formats]
    return next((int(n) for n in sites if re.fullmatch("[1-9][0-9]{0,14}", n)), None)


def pathd8_statements(text: str, where: str) -> list[Statement]:
    """From lines such as `mrca: a, b, minage=6;`."""
    found = []
    for number, line in enumerate(text.split("\n"), 1):
        place = f"{where}, line {number}"
        if match := PATHD8_LINE.match(line):
            age, kind = _age(match[3].strip(), place), match[2].lower()
            low, high = _OPEN[0] if kind == "max" else age, _OPEN[1] if kind == "min" else age
            words, prior = match[0].strip(), hard_bounds(low, high, place)
            found.append(Statement(words, place, split_names(match[1]), prior, False))
        elif re.match(r"(?i)\s*mrca\s*:", line):
            raise InputError(f"{place}: write 'mrca: TIP, TIP, minage=AGE;', or maxage or fixage.")
    return found


def _commands(text: str, where: str) -> Iterator[tuple[str, str, list[str]]]:
    """The place, the name and the words of each command in an r8s block."""
    line, inside = 1, False
    for statement in statements(text):
        bare = without_comments(statement)
        if inside and (words := [unquote(word) for word in _WORD.findall(bare)]):
            inside = words[0].lower() not in ("end", "endblock")
            start = statement.count("\n") - bare.lstrip().count("\n")
            yield f"{where}, line {line + start}", words[0].lower(), words[1:]
        inside |= bool(R8S_BLOCK.search(bare[-100:] + ";"))
        line += statement.count("\n")


def _settings(words: list[str]) -> dict[str, str]:
    return {
        key.lower().replace("_", ""): value
        for key, value in zip(words[::2], words[1::2], strict=False)
    }


def _set(ends: list[float], command: str, settings: dict[str, str], place: str) -> None:
    if command != "constrain" and [*settings] == ["age"]:
        ends[:] = [_age(settings["age"], place)] * 2
    elif command == "constrain" and settings and settings.keys() <= _ENDS.keys():
        if ends[0] == ends[1]:
            ends[:] = _OPEN
        for key, value in settings.items():
            ends[_ENDS[key]] = _OPEN[_ENDS[key]] if value.lower() == "none" else _age(value, place)
    else:
        usage = "min_age= or max_age=" if command == "constrain" else "age="
        raise InputError(f"{place}: {command} takes taxon= and {usage}, and nothing else.")


def _age(text: str, place: str) -> float:
    if not PLAIN_NUMBER.fullmatch(text):
        raise InputError(f"{place}: the age {text[:50]!r} is not a number.")
    return float(text)


def _labelled(name: str, text: str, place: str, clades: Clades) -> list[str]:
    """A tip, or a label of the tree being dated or else of the file's own tree."""
    if _in_tree_case([name], clades)[0] in clades.tips:
        return [name]
    below = clades.labelled(name, any_case=True)
    if below is None and re.search(r"(?i)begin\s+trees", text):
        own = parse_tree(next(find_trees(text, place)), Remarks(), need_lengths=False)
        below = Clades(own).labelled(name, any_case=True)
    if below is None:
        raise InputError(f"{place}: no 'mrca' command or label of the tree defines {name[:100]!r}.")
    return below


def _in_tree_case(names: list[str], clades: Clades) -> list[str]:
    if clades.tips.issuperset(names):
        return names
    folded = {tip.casefold(): tip for tip in clades.tips}
    if len(folded) < len(clades.tips):
        return names
    return [folded.get(name.casefold(), name) for name in names]
