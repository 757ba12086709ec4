"""All that comes in and goes out, a cohort's settings too. It may use the core."""
