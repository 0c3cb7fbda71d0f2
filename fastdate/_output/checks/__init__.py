"""Tests of the model against the draws that a run has kept."""
