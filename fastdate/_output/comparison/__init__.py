"""The same data under several models: their scores, their table and their figure."""
