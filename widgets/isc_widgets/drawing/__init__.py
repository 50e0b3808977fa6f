"""Internal: what the figures for the screen and those for print share."""
