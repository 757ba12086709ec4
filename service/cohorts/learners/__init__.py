"""A cohort's learner: loading it, rebuilding it from the audit, and checking the audit against it."""
