"""Progress through work that has several parts."""

from collections.abc import Callable


class Meter:
    def __init__(self, progress: Callable[[float], None]) -> None:
        self.progress, self.done = progress, 0.0

    def ticker(self, until: float, ticks: int) -> Callable[[], None]:
        """It moves from here to `until` in this many calls."""
        share = (until - self.done) / max(ticks, 1)

        def tick() -> None:
            self.done = min(self.done + share, until)
            self.progress(self.done)

        return tick
