"""The use case of comparing policies in a world. It may use `schemas`, `files`, `rendering` and the core."""
