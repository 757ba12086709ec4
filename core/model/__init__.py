"""The model that `adaptive` learns of a cohort: a hidden Markov model whose hidden variable is each arm's type.

Before each move an arm's type is drawn anew from the types' shares, with a small chance: the hazard. Then

    log-chance of the next state = resting[type] + Σ strength[action] × effect[type, action] + tilt × direction

but for a constant. A strength is 1 for the action taken and 0 for the others, except as far as arms remember. The tilt
is linear in the arm's features, its group, its recent past, and any shift that the whole cohort has made.

The objective is the log posterior of the shared parameters: the sum over arms of the log-likelihood of what was seen,
with types, changes and unseen states summed out, plus normal priors. Expectation-maximisation climbs it, one round at
a time: `lessons.py` is the E step, and each `fit_` file is the M step of one part. `CohortModel` is the way in.
"""
