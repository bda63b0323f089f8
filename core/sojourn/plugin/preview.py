"""What a plugin tells the page of `sojourn serve` about a user's file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sojourn.plugin.declaration import Parameter


@dataclass(frozen=True, kw_only=True)
class Preview:
    r"""What a structured parameter makes of a file. A `Parameter`'s ``preview`` returns it.

    Every field is optional, and all text is shown as it is.

    Parameters
    ----------
    facts : mapping of str to str
        What was read, under short headings.
    dropped : mapping of str to int
        How many rows were left out, for each reason.
    rows : sequence of mapping
        The first few rows, by column.
    keywords : sequence of Parameter
        The keywords with which the user may correct the reading. Give the file's columns as `choices`,
        and what was found as `default`. One without a default must be filled in.
    problem : str
        Why the file cannot be used until a keyword is corrected.
    examples : mapping
        Values that suit this file, in place of the examples of those parameters. A range is one to search.
        An output's value is the limit of the example's constraint on it.
    time_unit : str, optional
        The unit of time that suits this file.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sojourn
    >>> def load(file, time_unit):
    ...     return file.table().numbers("demand")
    >>> def preview(file, time_unit):
    ...     demand = load(file, time_unit)
    ...     spares = {"from": 0, "to": int(demand.max())}
    ...     return sojourn.Preview(facts={"Months": str(len(demand))}, examples={"spares": spares})
    >>> history = sojourn.Parameter("history", "Demand by month", load=load, preview=preview)
    >>> _ = Path("demand.csv").write_text("month,demand\nMay,3\nJune,7\n")
    >>> history.preview(sojourn.InputFile("demand.csv"), "h").examples
    {'spares': {'from': 0, 'to': 7}}
    """

    facts: Mapping[str, str] = field(default_factory=dict)
    dropped: Mapping[str, int] = field(default_factory=dict)
    rows: Sequence[Mapping[str, Any]] = ()
    keywords: Sequence[Parameter] = ()
    problem: str = ""
    examples: Mapping[str, Any] = field(default_factory=dict)
    time_unit: str | None = None
