"""Judge policies on a logged history, under a drifting model that is fitted to it in hindsight.

`judge.py` tells the whole story. Its parts, in the order in which they are used:

    the log         effort, sampling, history, census
    the model       model, with rungs and past
    its fit         posterior and hindsight, with design, scales, stretches and hidden
    the runs        rerun, with sights and regrets
    the result      findings, checks
"""
