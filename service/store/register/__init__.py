"""What a cohort keeps of its arms between steps."""
