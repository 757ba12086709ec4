"""Judge policies on a logged history, under a drifting model that is fitted to it in hindsight.

It may use every other room of the core.
"""
