"""A run as bytes: to continue it after a stop, or to hand it to another process."""
