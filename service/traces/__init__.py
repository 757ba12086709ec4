"""Tables to meaning. It may use `files`, `schemas` and the core.

`reading` (histories), `sheets`, `corrections` and `preview` are the ways in. The first three find their columns with
`roles`, give cells their meaning with `values`, and gather what is doubtful in `doubts`.
"""
