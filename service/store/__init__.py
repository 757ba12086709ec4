"""SQL, which is the truth, and Redis, which holds copies. It may use `schemas`, `runtime` and the core."""
