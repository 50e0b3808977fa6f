"""Internal: plumbing that knows nothing of grids."""
