"""Outlooks: what a budget will buy, and what budget a goal needs. It may use `jobs` and the rooms below it."""
