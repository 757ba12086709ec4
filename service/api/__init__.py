"""The API, a door for programs: routes that only translate. It may use `http` and the use cases, and no other door."""
