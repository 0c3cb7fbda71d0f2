"""Names for internal nodes, and the spelling that keeps a user's name text in each format."""

import re

_NEWICK_SPECIAL = re.compile(r"""[\s()\[\]{}':;,="\\]""")
_NEXUS_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9_.]*")
# Leading apostrophes count too, so that taking one off always gives the name back.
_FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]")
_BREAKS_APE = re.compile(r";|translate|^[^\[]*\][^\[]*$|^[^\]]*\[[^\]]*$", re.IGNORECASE)
_CELL_SPECIAL = re.compile(r'["\t\r\n]')


def internal_names(count: int, tips: list[str]) -> list[str]:
    """`NODE_0000000` and so on, as augur has them, with more underscores if a tip has one."""
    taken = {name.upper().replace(" ", "_") for name in tips if name[:4].upper() == "NODE"}
    prefix = "NODE_"
    while not taken.isdisjoint(names := [f"{prefix}{index:07d}" for index in range(count)]):
        prefix += "_"
    return names


def newick_name(name: str) -> str:
    return _quoted(name) if _NEWICK_SPECIAL.search(name) else name


def nexus_name(name: str) -> str:
    return name if _NEXUS_PLAIN.fullmatch(name) else _quoted(name)


def table_cell(text: str) -> str:
    """A cell of a tab-separated table, which no spreadsheet takes for a formula."""
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _CELL_SPECIAL.search(text) else text


def without(characters: str, names: list[str]) -> list[str]:
    """The names with `_` for each match of the pattern `characters`, and still all different."""
    pattern = re.compile(characters)
    if not pattern.search("".join(names)):
        return names
    taken, result = set(names), []
    for name in names:
        if pattern.search(name):
            name = pattern.sub("_", name)
            while name in taken:
                name += "_"
            taken.add(name)
        result.append(name)
    return result


def name_notes(names: list[str], chains: bool) -> list[str]:
    """Sentences on the files in which some names are changed, or which a program misreads."""
    joined, notes = "\n".join(names), []
    if any(map(_FORMULA.match, names)):
        notes.append(
            "In the .tsv files, an apostrophe is put before names that a spreadsheet would take "
            "for formulas."
        )
    if chains and "," in joined:
        notes.append("In the .trees files, commas in names become _, as TreeAnnotator needs.")
    # Searching each name is slow, and rarely needed.
    suspect = "translate" in joined.lower() or any(mark in joined for mark in ";[]")
    if suspect and (name := next(filter(_BREAKS_APE.search, names), None)):
        notes.append(f"R's ape misreads NEXUS with a name such as {name}; give it tree.nwk.")
    return notes


def _quoted(name: str) -> str:
    return "'" + name.replace("'", "''") + "'"
