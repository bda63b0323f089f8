"""What became of a log's rows, and what its reading had to assume."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Account:
    """Every row that is left out is counted here, under its reason.

    A filtered row is no outage, or not one that the user wants. An incomplete one may have been an outage.
    """

    rows: int
    filtered: Counter[str] = field(default_factory=Counter)
    incomplete: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def dropped(self) -> dict[str, int]:
        return {reason: int(count) for reason, count in (self.filtered + self.incomplete).items()}

    @property
    def counts(self) -> dict[str, int]:
        return {
            "rows": self.rows,
            "filtered": int(self.filtered.total()),
            "incomplete": int(self.incomplete.total()),
        }
