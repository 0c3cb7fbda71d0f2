"""Alignments and their partitions: reading them, and compressing their sites."""
