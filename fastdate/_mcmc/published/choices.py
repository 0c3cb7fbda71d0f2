"""Moved to `run.py`."""

from fastdate._mcmc.published.run import check_scheme

__all__ = ["check_scheme"]
