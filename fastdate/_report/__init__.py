"""Pictures of a result: report.html and tree.svg."""
