"""Running with no one watching: events in, steps on time, lists pushed out, and alerts when the data goes wrong."""
