"""Copies of a cohort's learner, in a worker's memory, in Redis and in SQL. Losing one costs only time."""
