"""Bayesian rooting and dating of substitution trees."""

from fastdate._errors import InputError
from fastdate._version import __version__

__all__ = ["InputError", "__version__"]
