"""A cohort's settings as a form."""
