"""From a history, or from nothing, to a new cohort or a replay."""
