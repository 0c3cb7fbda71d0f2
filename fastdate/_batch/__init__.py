"""Many trees, and many machines. A plain run imports none of this."""
