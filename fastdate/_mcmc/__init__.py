"""First states, moves, chains, and when to stop."""
