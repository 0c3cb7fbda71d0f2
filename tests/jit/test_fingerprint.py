"""A kernel's key changes with all that it can reach, and with nothing else."""

from types import ModuleType

import numpy as np
import pytest

from fastdate._jit import arguments, machine

SOURCE = '''
import math
from typing import NamedTuple
import numpy as np
from fastdate._bundle import Bundle
from fastdate._jit import helper, inline, kernel, vector_helper

SCALE, UNUSED = 2.0, 5
TABLE = np.array([1.0, 2.0])
LIMITS = (1, (2, 3))
settings.STEP = 4

class State(Bundle):
    FIELDS = {"rows": np.dtype([("age", "f8"), ("rate", "f4")]), "counts": "i4"}

class Pair(NamedTuple):
    low: float
    high: float

def plain():
    return "plain"

def make(offset):
    @helper
    def shifted(x):
        return x + offset
    return shifted

shifted = make(7)

@inline
def deep(x, power=3):
    """Docstring."""
    return math.log(x) * SCALE + TABLE[1] ** power + settings.STEP

@helper
def middle(x):
    def nested(y):
        return y + LIMITS[1][0] + 11
    return deep(nested(x)) + shifted(x)

@kernel
def ask(state, pair):
    return middle(state.rows[0].age) - pair.low
'''


def key(source):
    names = {"__name__": "example", "settings": ModuleType("settings")}
    exec(source, names)
    kinds = arguments.flatten((names["State"](), names["Pair"](1.0, 2.0)), [])
    return names["ask"].key(kinds, machine.targets()[0])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2.0, 5", "2.5, 5"),
        ("2.0, 5", "2, 5"),
        ("[1.0, 2.0]", "[1.0, 3.0]"),
        ("(2, 3)", "(4, 3)"),
        ("STEP = 4", "STEP = 5"),
        ("make(7)", "make(8)"),
        ("power=3", "power=2"),
        ("math.log", "math.exp"),
        ("* SCALE", "/ SCALE"),
        ("+ 11", "+ 12"),
        ("@inline", "@vector_helper"),
        ('"f4"', '"f8"'),
        ('"f4")])', '"f4")], align=True)'),
        ('"i4"', '"i8"'),
        ("    FIELDS", '    SINGLE = frozenset({"counts"})\n    FIELDS'),
        ("    FIELDS", "    DISJOINT = True\n    FIELDS"),
        ("low: float\n    high", "high: float\n    low"),
    ],
)
def test_an_edit_within_reach_changes_the_key(old, new):
    assert key(SOURCE.replace(old, new)) != key(SOURCE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2.0, 5", "2.0, 6"),
        ('"plain"', '"edited"'),
        ("Docstring.", "Other words."),
        ("@kernel", "# A comment.\n\n@kernel"),
    ],
)
def test_an_edit_out_of_reach_does_not(old, new):
    assert old in SOURCE and key(SOURCE.replace(old, new)) == key(SOURCE)


def test_the_key_holds_the_arguments_and_the_processor():
    from fastdate._problem.rooting import _midpoint

    own, family = machine.targets()
    kinds = [arguments.flatten((np.zeros(2, dtype),), []) for dtype in ("i4", "i8")]
    targets = own, family, own._replace(features="-avx2")
    assert len({_midpoint.key(kind, target) for kind in kinds for target in targets}) == 6


def test_a_constant_changed_later_is_not_stored_under_the_old_key(cache):
    source = "from fastdate._jit import kernel\nVALUE = 1\nask = kernel(lambda: VALUE)"
    first, second = {"__name__": __name__}, {"__name__": __name__}
    exec(source, first)
    assert first["ask"].digest
    first["VALUE"] = 2
    first["ask"]()
    exec(source, second)
    assert second["ask"]() == 1
