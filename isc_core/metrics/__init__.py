"""Internal: coupling, electrical distance and the shedding models."""
