"""The page of warnings explains every warning in the source, and no other."""

import ast
import re
from pathlib import Path

HOME = Path(__file__).parents[2]
PACKAGE = HOME / "fastdate"
QUOTED = re.findall(r'^\| "(.+?)" \|', (HOME / "docs/warnings.md").read_text(), re.MULTILINE)
# These warn with texts made elsewhere. Before adding one, see that `all_warnings` finds its texts.
PASSING_ON = {
    "_errors.py",
    "_run/batch/batch.py",
    "_run/batch/missing_tips.py",
    "_run/compare.py",
    "_run/partitions.py",
    "_run/prepare.py",
}


def wordings(node, values):
    """Each text that an expression can give, with … for what is known only in a run."""
    match node:
        case ast.Constant(value=str(text)):
            return [text]
        case ast.IfExp():
            return wordings(node.body, values) + wordings(node.orelse, values)
        case ast.FormattedValue():
            return wordings(node.value, values)
        case ast.Name() if node.id in values:
            return wordings(values[node.id], {})
        case ast.JoinedStr() | ast.BinOp(op=ast.Add()):
            texts = [""]
            for part in getattr(node, "values", None) or (node.left, node.right):
                texts = [text + more for text in texts for more in wordings(part, values)]
            return texts
    return ["…"]


def assigned(statements):
    return {
        node.targets[0].id: node.value
        for node in statements
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name)
    }


def warnings_in(source):
    module = ast.parse(source)
    for function in ast.walk(module):
        if not isinstance(function, ast.FunctionDef):
            continue
        values = assigned(module.body) | assigned(ast.walk(function))
        for call in ast.walk(function):
            if isinstance(call, ast.Call) and re.search(r"(\b|_)warn\b", ast.unparse(call.func)):
                yield from wordings(call.args[0], values)


def verdicts():
    """Failed checks and a lack of temporal signal are worded far from their call to `warn`."""
    module = ast.parse((PACKAGE / "_output/checks/verdicts.py").read_text())
    (fault,) = (node for node in module.body if getattr(node, "name", "") == "_fault")
    (table,) = (node for node in ast.walk(fault) if isinstance(node, ast.Dict))
    signal = [
        text
        for node in ast.walk(ast.parse((PACKAGE / "_problem/signal.py").read_text()))
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "verdict"
        for text in wordings(node.value, {})
        if not text.startswith("Temporal signal:")  # good news is a note
    ]
    return signal + [text for value in table.values for text in wordings(value, {})]


def all_warnings():
    """Their texts, and the files with a call that has no words of its own."""
    texts, passing_on = verdicts(), set()
    for path in PACKAGE.rglob("*.py"):
        for text in warnings_in(source) if "warn" in (source := path.read_text()) else ():
            if re.search(r"\w", text):
                texts.append(text)
            else:
                passing_on.add(path.relative_to(PACKAGE).as_posix())
    return texts, passing_on


def quotes(quoted, text):
    return re.search(".*".join(re.escape(part.strip()) for part in quoted.split("…")), text)


def test_every_warning_is_on_the_page_and_every_row_is_a_warning():
    texts, passing_on = all_warnings()
    assert passing_on == PASSING_ON
    assert [text for text in texts if not any(quotes(row, text) for row in QUOTED)] == []
    assert [row for row in QUOTED if not any(quotes(row, text) for text in texts)] == []


def test_a_new_warning_would_be_found_however_it_is_written():
    source = """
ODD = "It is odd."
def check(remarks, many):
    why = f"{many} tips are blue"
    remarks.warn(f"Look: {why}." if many else ODD)
    (remarks.warn if many else remarks.note)("Some " + "are red.")
    remarks.note("All is well.")
"""
    found = list(warnings_in(source))
    assert found == ["Look: … tips are blue.", "It is odd.", "Some are red."]
    assert not any(quotes(row, text) for row in QUOTED for text in found)
