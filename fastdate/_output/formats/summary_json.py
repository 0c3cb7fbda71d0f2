"""summary.json: the estimates and everything needed to repeat the run."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from fastdate._mcmc.diagnostics import hpd
from fastdate._output.formats.nodes import Nodes, name_notes
from fastdate._records import CalibrationFit, Summary
from fastdate._version import __version__

FORMAT_VERSION = 1


def summary_json(nodes: Nodes) -> str:
    summary = nodes.summary
    content = {
        "format_version": FORMAT_VERSION,
        "fastdate_version": __version__,
        "seed": summary.seed,
        "converged": summary.converged,
        "approximate": summary.approximate,
        "num_tips": summary.tree.num_tips,
        "time_unit": summary.time_unit,
        "origin": summary.origin,
        "calendar": summary.on_calendar,
        "settings": summary.settings,
        "parameters": {name: asdict(value) for name, value in summary.parameters.items()},
        "roots": [vars(root) for root in summary.roots],
        "warnings": summary.warnings,
        "notes": summary.notes,
        "name_notes": name_notes(summary.tree.names, bool(summary.chains)),
        "calibrations": [_calibration(fit, nodes) for fit in summary.calibrations],
        "outliers": [vars(outlier) for outlier in summary.outliers],
        "signal": _signal(summary),
        "checks": [
            {key: value for key, value in vars(check).items() if key != "profile"}
            for check in summary.checks
        ],
        "moves": [vars(move) for move in summary.moves],
    }
    return json.dumps(_strict(content), indent=2, allow_nan=False) + "\n"


def calibration_estimate(fit: CalibrationFit, nodes: Nodes) -> tuple[float, float, float]:
    """Mean, lower and upper, on the prior's scale.

    They come from the draws, because a moving root can put the calibration on other nodes.
    """
    if not len(fit.draws):
        column = "date" if fit.is_date else "age"
        ends = (nodes.columns[column + end][fit.node] for end in ("", "_lower", "_upper"))
        mean, lower, upper = map(float, ends)
        return mean, lower, upper
    return float(fit.draws.mean()), *hpd(fit.draws)


def _calibration(fit: CalibrationFit, nodes: Nodes) -> dict[str, Any]:
    mean, lower, upper = calibration_estimate(fit, nodes)
    return {
        "label": fit.label,
        "node": nodes.names[fit.node],
        "prior": str(fit.prior),
        "scale": "date" if fit.is_date else "age",
        "mean": mean,
        "lower": lower,
        "upper": upper,
    }


def _signal(summary: Summary) -> dict[str, Any] | None:
    if summary.signal is None:
        return None
    keys = "present", "verdict", "slope", "intercept", "r_squared", "p_value"
    return {key: getattr(summary.signal, key) for key in keys}


def _strict(value: Any) -> Any:
    """Plain JSON values, with null for a number that JSON can't hold."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
