"""Internal: one reader a format, and plan files."""
