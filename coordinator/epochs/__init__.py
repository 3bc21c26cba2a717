"""What holds while the members stay the same: each node's part, the faults and the metric."""
