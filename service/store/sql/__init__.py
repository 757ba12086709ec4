"""The connection to SQLite or PostgreSQL."""
