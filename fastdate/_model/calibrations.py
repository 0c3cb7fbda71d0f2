"""Calibrations: their density, and the nodes that they fall on under the current root."""

import math

from fastdate._jit import helper
from fastdate._model.priors.compiled import log_prior
from fastdate._model.state import State


@helper
def calibration_score(s: State, c: int, age: float) -> float:
    """log prior(the age, or the date) + tilt × log age: see `CALIBRATION`."""
    calibration = s.calibrations[c]
    prior = s.priors[len(s.parameters) + c]
    value = calibration.origin + calibration.sign * age
    return log_prior(prior, s.prior_table, value) + calibration.tilt * math.log(age)


@helper
def common_ancestor(s: State, c: int) -> int:
    """Of calibration c's tips. Where ages are out of order it ends, but with any node."""
    calibration = s.calibrations[c]
    if calibration.first_tip == calibration.end_tip:
        return s.model.root
    ancestor = s.calibration_tips[calibration.first_tip]
    for i in range(calibration.first_tip + 1, calibration.end_tip):
        v = s.calibration_tips[i]
        while v != ancestor and ancestor != s.model.root:
            if v != s.model.root and s.nodes[v].age < s.nodes[ancestor].age:
                v = s.nodes[v].parent
            else:
                ancestor = s.nodes[ancestor].parent
    return ancestor
