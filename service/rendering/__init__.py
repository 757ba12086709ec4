"""Charts and templates, for pages and reports. It may use only `errors` and `quoting`."""
