"""A cohort's past, and corrections to it."""
