"""Run a cohort forward from today under several budgets, in draws of the model that judges replays.

It may use every other room of the core.
"""
