"""Internal: what is designed by simulation. Rescues, arming tables, and the triggers of protected islands."""
