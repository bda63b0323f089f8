"""Reasons not to trust a log as it was read, for `fit` and for a study alike."""

import numpy as np

from sojourn_models.fleet.log.reading.log import FailureLog

_ENOUGH_OUTAGES = 50
# A gap between failures is suspect at this many mean gaps, clipped to these shares of the window.
_SUSPECT_GAP_RATIO = 30
_SUSPECT_GAP_SHARES = (0.2, 0.9)


def check_log(log: FailureLog) -> list[str]:
    window, warnings = log.window, list(log.warnings)
    if len(window.start) < _ENOUGH_OUTAGES:
        warnings.append(f"with only {len(window.start)} outages, the estimates and their intervals are rough")
    times = np.concatenate(
        [[window.since], window.start[np.searchsorted(window.start, window.since) :], [window.until]]
    )
    gaps = np.diff(times)
    longest = gaps.argmax()
    share = gaps[longest] / window.length
    if share > np.clip(_SUSPECT_GAP_RATIO / len(gaps), *_SUSPECT_GAP_SHARES):
        first, last = map(log.time_format.format, times[longest : longest + 2])
        warnings.append(
            f"no outage starts from {first} to {last}, which is {share:.0%} of the window; "
            "if the log does not cover that time, set --since and --until"
        )
    return warnings
