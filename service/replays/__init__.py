"""The use cases of a replay: run it, queue it, report it. It may use `cohorts` and every room below that."""
