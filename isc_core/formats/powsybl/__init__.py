"""Internal: CGMES, UCTE, XIIDM and DGS, through pypowsybl. It is an extra, and imported on first use."""
