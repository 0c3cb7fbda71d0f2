"""A summary as text, in the formats that other programs read."""
