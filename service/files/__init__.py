"""Bytes to tables and back: encodings, CSV, workbooks, Parquet and JSON. It may use `schemas` and the core."""
