"""Internal: plans, their checks, and the files that they are written to."""
