"""Saying what a cohort knows and why it chose, in its own words."""
