"""What many gene trees say of the distances on one species tree."""
