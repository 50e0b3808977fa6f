"""Internal: the search for the action that saves most load from a fault."""
