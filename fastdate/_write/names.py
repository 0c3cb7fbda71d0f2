"""Names for internal nodes, and the spelling that keeps a user's name text in each format."""

import re

_NEWICK_SPECIAL = re.compile(r"""[\s()\[\]{}':;,="\\]""")
_NEXUS_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9_.]*")
# Leading apostrophes count too, so that taking one off always gives the name back.
_FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]")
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


def _quoted(name: str) -> str:
    return "'" + name.replace("'", "''") + "'"
