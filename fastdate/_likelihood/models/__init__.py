"""Substitution models: their spelling, parameters and rate matrices."""
