"""How cohorts are doing and might do: overviews, reports, replays and outlooks."""
