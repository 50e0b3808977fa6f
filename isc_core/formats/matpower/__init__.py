"""Internal: MATPOWER cases."""
