"""Which column plays which role: by its header, by a guess, and with doubts where the header suggests another."""
