"""Taking a step: from a request to a batch, and from a decision to its record and its receipt."""
