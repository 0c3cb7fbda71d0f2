"""Trees, from Newick, NEXUS or Biopython."""
