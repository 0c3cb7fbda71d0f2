"""The result folder: holding it, filling it and reopening it."""
