"""Replays and outlooks as jobs: their state in SQL, and the queue in Redis that wakes a worker."""
