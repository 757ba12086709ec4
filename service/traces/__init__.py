"""Tables to meaning: roles, steps, periods and states. It may use `files`, `schemas` and the core."""
