"""The state of a chain and its density: clocks, tree priors and calibrations."""
