"""A call from its arguments to its files, with checkpoints on the way."""
