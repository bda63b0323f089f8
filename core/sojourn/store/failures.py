"""Counts failed points by their reason.

The array `reason` holds a code for each point, 0 unless it failed. The dataset's attribute `reasons`
maps each code to its text, so a text is stored once however many points share it.

A design that cannot work is stored as a failed point is. Its code is another checksum of the text,
which is how a search tells the two apart.
"""

import json
import zlib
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


def reason_code(text: str, infeasible: bool = False) -> int:
    """A code that depends on the reason alone is the same however the work was split."""
    return zlib.crc32(text.encode(errors="replace"), int(infeasible)) or 1


def infeasible_reasons(texts: Mapping[int, str]) -> dict[int, str]:
    """Those of some reasons that say a design cannot work."""
    return {code: text for code, text in texts.items() if code == reason_code(text, infeasible=True)}


def stored_reason_texts(dataset: "xr.Dataset") -> dict[int, str]:
    return {int(code): text for code, text in json.loads(dataset.attrs["reasons"]).items()}


def count_failures(dataset: "xr.Dataset") -> Counter[str]:
    """How many points failed for each reason. In a study with a search, an infeasible one has not."""
    texts = stored_reason_texts(dataset)
    in_search = bool(texts) and "optimize" in json.loads(dataset.attrs["study"])
    return count_reasons((codes for _, codes in scan(dataset[REASON])), texts, in_search)


def count_reasons(
    tiles: Iterable[NDArray[np.uint32]], texts: Mapping[int, str], in_search: bool = False
) -> Counter[str]:
    """How often each reason occurs in some tiles of codes. With no `texts`, the tiles are not read.

    `in_search`, a design that cannot work has not failed. That goes by its code, since an earlier version
    of the model may have left the same text as a failure.
    """
    counts: Counter[str] = Counter()
    if not texts:
        return counts
    ignored = infeasible_reasons(texts) if in_search else {}
    for codes in tiles:
        for code, count in zip(*np.unique(codes[codes > 0], return_counts=True), strict=True):
            if int(code) not in ignored:
                counts[texts.get(int(code), UNKNOWN_REASON)] += int(count)
    return counts


def failure_summary(failures: Counter[str], of_what: str) -> str:
    reason, _ = failures.most_common(1)[0]
    others = f" (the commonest of {len(failures):,} reasons)" if len(failures) > 1 else ""
    return f"{failures.total():,} {of_what} failed: {reason}{others}"
