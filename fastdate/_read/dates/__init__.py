"""Tips' dates, from tables or from their names."""
