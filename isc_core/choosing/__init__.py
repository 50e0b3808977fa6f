"""Internal: keeping the best plans of a search, and searching on until one passes in AC."""
