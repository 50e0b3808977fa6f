"""Internal: a grid with settings, and the metrics that score its islands."""
