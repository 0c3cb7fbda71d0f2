"""A summary as Newick, NEXUS, tables and JSON."""
