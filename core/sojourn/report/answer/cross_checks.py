"""What the user's own data says of the designs, in sentences."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from sojourn.report.answer.grammar import capitalized
from sojourn.report.answer.phrases import where
from sojourn.store.cross_checks import CrossCheck
from sojourn.store.schema import STATUS

_MAX_PARAGRAPHS = 4


def describe_cross_checks(designs: xr.Dataset, checks: Sequence[CrossCheck]) -> Iterator[str]:
    """One paragraph for each distinct text. One that holds of a single design opens with its grid point."""
    points_by_text: dict[str, list[int]] = {}
    for check in checks:
        if check.sentences:
            points_by_text.setdefault(" ".join(check.sentences), []).append(check.point)
    status = designs[STATUS]
    for text, points in list(points_by_text.items())[:_MAX_PARAGRAPHS]:
        if len(points) > 1 or status.size == 1:
            yield text
        else:
            point = status[np.unravel_index(points[0], status.shape)]
            yield f"{capitalized(where(point, status.dims))}: {text}"
