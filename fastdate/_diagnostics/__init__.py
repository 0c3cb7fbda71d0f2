"""Whether chains have converged: effective sample sizes, R-hat and intervals."""
