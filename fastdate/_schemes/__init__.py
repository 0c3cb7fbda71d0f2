"""The published operator schemes, and the moves that free the topology.

A default run imports nothing from here.
"""
