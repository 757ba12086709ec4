"""Who is in a cohort: all of them, and each one."""
