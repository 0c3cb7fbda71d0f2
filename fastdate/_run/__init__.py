"""One call from start to end: its folder, its checkpoints, many trees."""
