"""Which nodes are in the run, which are expected, and which have fallen silent."""
