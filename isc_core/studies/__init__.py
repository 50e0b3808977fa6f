"""Internal: many disturbances of one grid, kept in a folder."""
