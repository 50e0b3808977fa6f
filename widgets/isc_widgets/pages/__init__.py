"""Internal: the whole pages, and their servers."""
