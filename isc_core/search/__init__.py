"""Internal: steps 2 and 3, from fine partitions to islands."""
