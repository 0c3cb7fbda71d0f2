"""From what was read to a fully stated problem, with every default chosen."""
