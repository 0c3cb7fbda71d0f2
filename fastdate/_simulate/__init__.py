"""Trees, dates and alignments with a known answer."""
