"""Internal: every reader and writer, of grids, tables and hours, with a folder for each format."""
