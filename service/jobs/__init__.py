"""What replays and outlooks share: their life as jobs, and the history that they read. It may use `cohorts`."""
