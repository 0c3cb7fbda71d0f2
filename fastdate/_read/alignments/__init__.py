"""Alignments, partitions and site patterns."""
