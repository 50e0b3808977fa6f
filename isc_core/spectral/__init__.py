"""Internal: step 1, from eigenvectors to fine partitions."""
