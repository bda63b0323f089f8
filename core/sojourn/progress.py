"""How far a run has come."""


class Progress:
    """Takes reports of progress and shows nothing. The command line has one that draws bars."""

    def start(self, title: str, total: int, done: int = 0) -> None:
        """A stage begins, of which `done` points are stored from an earlier run."""

    def advance(self, points: int) -> None:
        """More points of the current stage are finished."""
