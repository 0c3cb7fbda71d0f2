"""The published operator schemes, and sampled topologies. A default run imports none of it."""
