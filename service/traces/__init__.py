"""Tables to meaning. It may use `files`, `schemas` and the core.

`reading` (histories), `sheets`, `corrections` and `preview` are the ways in. They find their `columns`, give `cells`
their meaning, put times on the `calendar`, and gather what is doubtful in `doubts`. A `history` is then put in order.
"""
