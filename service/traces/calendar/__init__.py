"""Time, for histories, sheets and corrections alike.

`times` is the calendar itself: its units, its zones and the one way in which a step's label is written. `moments`,
`cells` and `parts` read files onto it. `periods` cuts it into steps, and `timeline` does all that for a history.
`scales` lays steps' labels back on it, by which `names` finds a cohort's steps.
"""
