"""Internal: the widgets that have a script of their own."""
