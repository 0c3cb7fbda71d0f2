"""A run from end to end: read, screen, state the problem, sample, summarise."""
