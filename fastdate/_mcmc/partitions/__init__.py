"""The chain for partitions that each have a clock, on one rooted tree with one set of ages."""
