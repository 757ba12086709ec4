"""Changing what a cohort holds: its settings, its arms and its past."""
