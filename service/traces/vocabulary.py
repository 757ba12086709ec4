"""What a cohort calls things, which is what its files are read against."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Vocabulary:
    states: Sequence[str] | None = None  # in their order; None takes those that the file has
    features: Sequence[str] = ()
    actions: Sequence[str] | None = ()  # without rest; none for one that has no name. None takes the file's
    details: Sequence[str] = ()
    labels: Sequence[str] = ()
    label_values: Collection[str] = ()  # that its arms and its workers have
    groups: Sequence[str] = ()
    usual: Mapping[str, str] = field(default_factory=dict)  # the headers that the cohort remembers, by role
    usual_rows: Mapping[str, Sequence[str]] = field(default_factory=dict)  # and the `where` that it remembers
