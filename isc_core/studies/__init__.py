"""Internal: many cases of one grid, each given to one function, and kept in a folder."""
