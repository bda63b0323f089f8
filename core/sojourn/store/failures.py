"""Counts failed points by their reason.

The array `reason` holds a code for each point, 0 unless it failed. The dataset's attribute `reasons`
maps each code to its text, so a text is stored once however many points share it.
"""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sojourn.store.scanning import scan
from sojourn.store.schema import REASON

if TYPE_CHECKING:
    import xarray as xr

# For a code whose text was dropped, since a store keeps only so many.
UNKNOWN_REASON = "evaluate the point alone to see why"


def stored_reason_texts(dataset: "xr.Dataset") -> dict[int, str]:
    return {int(code): text for code, text in json.loads(dataset.attrs["reasons"]).items()}


def count_failures(dataset: "xr.Dataset") -> Counter[str]:
    texts = stored_reason_texts(dataset)
    return count_reasons((codes for _, codes in scan(dataset[REASON])), texts)


def count_reasons(tiles: Iterable[NDArray[np.uint32]], texts: Mapping[int, str]) -> Counter[str]:
    """How often each reason occurs in some tiles of codes. With no `texts`, the tiles are not read."""
    counts: Counter[str] = Counter()
    if not texts:
        return counts
    for codes in tiles:
        for code, count in zip(*np.unique(codes[codes > 0], return_counts=True), strict=True):
            counts[texts.get(int(code), UNKNOWN_REASON)] += int(count)
    return counts


def failure_summary(failures: Counter[str], of_what: str) -> str:
    reason, _ = failures.most_common(1)[0]
    others = f" (the commonest of {len(failures):,} reasons)" if len(failures) > 1 else ""
    return f"{failures.total():,} {of_what} failed: {reason}{others}"
