"""`report.html` and `tree.svg`."""
