"""Priors, clocks, tree priors, calibrations, and the state that they score."""
