"""A result as a notebook shows it."""

from sojourn.report.answer import answer
from sojourn.report.html import tables
from sojourn.report.html.markup import render
from sojourn.report.wording import with_labels
from sojourn.result import Result

_PARTS = ("grid", "best", "trials", "front", "sensitivity")


def summary_html(result: Result) -> str:
    """The answer and the short table. It has no script or colours, so it suits any notebook's theme."""
    result = with_labels(result)
    return render(
        "notebook.html",
        provenance=result.provenance,
        answer=answer(result),
        notes=result.notes,
        results=tables.results(result),
        failures=tables.failures(result),
        parts=[part for part in _PARTS if getattr(result, part) is not None],
    )
