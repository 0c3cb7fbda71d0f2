"""Bayesian rooting and dating of substitution trees.

>>> result = fastdate.date("tree.nwk", dates="dates.tsv", sites=29903, seed=1)
>>> result.parameters["root_date"].median

The names in `__all__` are the whole public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fastdate._errors import InputError
from fastdate._version import __version__

if TYPE_CHECKING:
    from fastdate._api import date
    from fastdate._result import Result, load

__all__ = ["InputError", "Result", "__version__", "date", "load"]

# Imported on first use, so that `fastdate --help` needs neither numpy nor numba.
_HOMES = {"date": "fastdate._api", "load": "fastdate._result", "Result": "fastdate._result"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastdate' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
