"""A cohort and its files: sheets in and out, imports, exports and archives."""
