"""A cohort's steps, amendments and events in SQL: reading them, writing them, and their stored format."""
