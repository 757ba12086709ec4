"""Time, for histories, sheets, corrections and reports alike.

`times` is the calendar itself: its units, its one source of zones and the one way in which a step's label is written.
`moments` says what a cell may mean, and `cells` and `parts` read whole columns with it. `timeline` cuts a history into
steps, by `periods`. Once steps have labels, `scales` finds the step of any time, and `names` does so for a cohort.
"""

from nswhittle.service.traces.calendar.moments import days_meant
from nswhittle.service.traces.calendar.names import Calendar
from nswhittle.service.traces.calendar.scales import is_before, start_of

__all__ = ["Calendar", "days_meant", "is_before", "start_of"]
