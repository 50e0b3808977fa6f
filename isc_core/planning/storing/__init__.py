"""Internal: reopening a plan file, of this version or an earlier one."""
