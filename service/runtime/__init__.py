"""A process's surroundings: settings, logs, metrics and child processes. It may use only `errors` and `quoting`."""
