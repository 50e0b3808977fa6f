"""Internal: from tables of hours, change tables, profiles and case files to what each state is to be."""
