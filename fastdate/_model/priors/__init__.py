"""Priors on one number: their spelling and their densities."""
