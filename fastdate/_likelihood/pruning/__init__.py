"""The likelihood of an alignment, by Felsenstein's pruning."""
