"""What a benefit is measured from: the control share, its interval, and traces. It may use the core's nouns."""
