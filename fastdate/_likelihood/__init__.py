"""Likelihoods of an unrooted tree's distances. Nothing here knows of ages."""
