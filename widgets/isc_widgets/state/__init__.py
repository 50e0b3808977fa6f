"""Internal: what the workbench knows and does, with no widget in it."""
