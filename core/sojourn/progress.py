"""The interface through which a run reports its progress."""


class Progress:
    """Ignores all reports. The command line's subclasses draw a bar or write a log."""

    def start(self, title: str, total: int, done: int = 0) -> None:
        """A stage begins, of which `done` points are stored from an earlier run."""

    def advance(self, points: int) -> None:
        """More points of the current stage are finished."""
