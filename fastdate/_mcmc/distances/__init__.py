"""Chains in which distances are uncertain: seen through an alignment, a fit or counts."""
