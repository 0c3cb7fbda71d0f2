"""Moved to `choose.py`."""

from fastdate._mcmc.distances.choose import remark_on_fixed_order, resolved

__all__ = ["remark_on_fixed_order", "resolved"]
