"""First states for the chains."""
