"""Internal: what an operator is given: the steps, the sheet and the report."""
