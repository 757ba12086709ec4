"""What a cohort needs to run by itself: its inbox, its schedule, its outbox and its alerts."""
