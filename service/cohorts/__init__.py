"""The use cases of a cohort: create it, take steps, inspect it, and answer for its history.

It may use `store`, `traces`, `files`, `schemas`, `runtime` and the core.
"""
