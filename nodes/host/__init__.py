"""A node's logic from epoch to epoch, free of I/O."""
