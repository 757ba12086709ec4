"""A step's way from a sheet to a confirmed list."""
