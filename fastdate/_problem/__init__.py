"""Checks before sampling, and the problem with every default chosen."""
