"""From draws to a summary, and from a summary to files and the report."""
