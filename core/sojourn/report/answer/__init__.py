"""A result's answer in sentences."""

from typing import TYPE_CHECKING

from sojourn.report.answer.optima import Optima
from sojourn.report.answer.sensitivity import of_sensitivity
from sojourn.report.answer.sweep import of_sweep
from sojourn.store.scanning import scan
from sojourn.store.schema import PENDING, STATUS

if TYPE_CHECKING:
    from sojourn.result import Result


def answer(result: "Result") -> list[str]:
    """Short paragraphs, of which the first gives the answer."""
    if not result.grid.attrs.get("finished", result.path is None):
        pending = sum(int((part == PENDING).sum()) for _, part in scan(result.grid[STATUS]))
        return [
            f"This run has not finished: {pending:,} of the grid's {result.grid[STATUS].size:,} points are "
            "pending. Run the same command again to resume it."
        ]
    if result.best is None:
        paragraphs = list(of_sweep(result.grid))
    else:
        paragraphs = list(Optima(result.best, result._search, result.front).paragraphs())
    if result.sensitivity is not None:
        paragraphs.append(of_sensitivity(result.sensitivity, result._search))
    return paragraphs
