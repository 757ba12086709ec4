"""Run a cohort forward from today under several budgets, in draws of the model that judges replays.

`foresee.py` tells the whole story. Its parts, in the order in which they are used:

    today           programme, effort
    the runs        scenarios, with futures, runs and target
    the result      fans, grounds, hindcast
"""
