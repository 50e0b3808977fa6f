"""Internal: the grid model, its AC state and disturbances."""
