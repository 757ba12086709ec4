"""A file between its upload and its confirmation: its draft, and the review that each one gets."""
