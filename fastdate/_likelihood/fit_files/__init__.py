"""Saved fits: ours, MCMCTree's and IQ-TREE's."""
