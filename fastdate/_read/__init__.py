"""Trees, dates, calibrations and alignments from users' files."""
