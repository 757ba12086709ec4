"""The dashboard, a door for people. It may use `http`, `rendering` and the use cases, and no other door."""
