"""A result's answer in sentences."""

from sojourn.report.answer.cross_checks import describe_cross_checks
from sojourn.report.answer.optima import describe_optima
from sojourn.report.answer.sensitivity import describe_sensitivity
from sojourn.report.answer.sweep import describe_sweep
from sojourn.report.wording import Labels, with_labels
from sojourn.result import Result
from sojourn.store.scanning import scan
from sojourn.store.schema import PENDING, STATUS


def answer(result: Result) -> list[str]:
    """Short paragraphs, of which the first gives the answer."""
    if not result.finished:
        pending = sum(int((part == PENDING).sum()) for _, part in scan(result.grid[STATUS]))
        return [
            f"This run has not finished: {pending:,} of the grid's {result.grid[STATUS].size:,} points are "
            "pending. Run the same command again to resume it."
        ]
    result = with_labels(result)
    search = result.search_summary
    if result.best is None or search is None:
        paragraphs = list(describe_sweep(result.grid))
    else:
        paragraphs = list(describe_optima(result.best, search, result.front, Labels(result)))
    paragraphs += describe_cross_checks(
        result.grid if result.best is None else result.best, result.cross_checks
    )
    if result.sensitivity is not None:
        paragraphs.append(describe_sensitivity(result.sensitivity, search))
    return paragraphs
