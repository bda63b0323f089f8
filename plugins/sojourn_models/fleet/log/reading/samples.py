"""Logs with one row a sample of whether a machine is up, as a monitoring system polls it.

A sample holds until the next one of its series. A machine with several series, such as one for each
exporter, is down while none of them says that it is up.
"""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from sojourn import InputError
from sojourn_models.fleet.log.faults import Faults
from sojourn_models.fleet.log.reading.account import Account
from sojourn_models.fleet.log.reading.column_table import LogTable, line_of
from sojourn_models.fleet.log.reading.events import DOWN, OTHER, UP, classify_events
from sojourn_models.fleet.log.reading.times import MISSING

_UP_VALUE = re.compile(r"1(?:[.,]0*)?(?:e[-+]?0+)?|true|yes", re.IGNORECASE)
_DOWN_VALUE = re.compile(r"0(?:[.,]0*)?(?:e[-+]?0+)?|false|no", re.IGNORECASE)
# Samples this many steps apart have at least one missing between them, however a scrape jitters.
_GAP_STEPS = 1.5


def sample_kind(value: str) -> int:
    return UP if _UP_VALUE.fullmatch(value) else DOWN if _DOWN_VALUE.fullmatch(value) else OTHER


def classify_samples(table: LogTable, column: str, down: Collection[str], up: Collection[str]) -> np.ndarray:
    """UP for 1 and DOWN for 0, unless the user names other values; OTHER for a sample with none."""
    if down or up:
        return classify_events(table, column, down, up)
    codes, values = table.labels(column)
    for code, value in enumerate(values):
        if value and value not in MISSING and sample_kind(value) == OTHER:
            raise InputError(
                f"expected samples of 1 for up and 0 for down, but got {value!r:.60}; "
                "export the metric `up` itself, or name the values with --down and --up",
                line=line_of(table, np.argmax(codes == code)),
                key=column,
            )
    return np.array(list(map(sample_kind, values)))[codes]


def sampled_faults(
    node: np.ndarray, series: np.ndarray, time: np.ndarray, is_down: np.ndarray, account: Account
) -> Faults:
    """The intervals in which each machine was down. `series` tells a machine's series apart."""
    if not is_down.any():
        raise InputError("no sample shows a machine down")
    series = pd.factorize(node * (series.max() + 1) + series)[0]
    # Of the samples at one instant, one that says up comes first, and is the one kept.
    order = np.lexsort((is_down, time, series))
    repeated = np.append(False, (np.diff(series[order]) == 0) & (np.diff(time[order]) == 0))
    account.filtered["a second sample of one machine at one time"] += int(repeated.sum())
    node, series, time, is_down = (values[order[~repeated]] for values in (node, series, time, is_down))

    is_last = np.append(np.diff(series) != 0, True)
    if is_last.all():
        raise InputError("each machine has one sample; export a range of time, as query_range does")
    interval = np.where(is_last, np.nan, np.append(np.diff(time), 0))
    step = _steps(interval, series, only_down=bool(is_down.all()))
    before_gap = interval > _GAP_STEPS * step
    account.notes.append(f"Samples are {np.median(step):g} s apart, so shorter outages may be missed.")
    if is_down.all():
        account.notes.append("Every sample shows a machine down, so one with no sample was taken as up.")
        return _down_intervals(node, time, time + np.where(is_last | before_gap, step, interval), is_down)

    is_first = np.append(True, is_last[:-1])
    starts_late = is_first & (time >= time.min() + step)
    ends_early = is_last & (time <= time.max() - step)
    if before_gap.any():
        account.warnings.append(
            f"the samples have {before_gap.sum()} gaps, of {(interval - step)[before_gap].sum() / 3600:.4g} "
            f"machine-hours in all. A machine was taken to stay as it was last seen, which was down in "
            f"{(before_gap & is_down).sum()} of them"
        )
    if starts_late.any() or ends_early.any():
        account.warnings.append(
            f"{starts_late.sum()} series start late and {ends_early.sum()} end early; "
            "their machines were taken as up while they had no samples"
        )
    start = np.where(is_first & ~starts_late, -np.inf, time)
    end = np.where(is_last, np.where(ends_early, time + step, np.inf), np.append(time[1:], 0))
    return _down_intervals(node, start, end, is_down)


def _steps(interval: np.ndarray, series: np.ndarray, only_down: bool) -> np.ndarray:
    """For each sample, the usual interval of its series. Jobs may be scraped at different intervals."""
    if only_down:  # Short outages leave more gaps than steps, so a median could be a gap.
        known = interval[~np.isnan(interval)]
        return np.full(len(interval), np.median(known[known <= _GAP_STEPS * known.min()]))
    steps = pd.Series(interval).groupby(series).transform("median")
    return steps.fillna(np.nanmedian(interval)).to_numpy()


def _down_intervals(node: np.ndarray, start: np.ndarray, end: np.ndarray, is_down: np.ndarray) -> Faults:
    """Where some sample of a machine says down and none says up, by a sweep over the samples' ends."""
    # Adjacent samples that agree are one run, which leaves little to sort.
    continues = (
        (node[1:] == node[:-1])
        & (is_down[1:] == is_down[:-1])
        & np.isclose(start[1:], end[:-1], rtol=0, atol=1e-3)
    )
    first, last = np.append(True, ~continues), np.append(~continues, True)
    node, is_down = np.tile(node[first], 2), np.tile(is_down[first], 2)
    time = np.concatenate([start[first], end[last]])
    change = np.repeat([1, -1], first.sum())
    order = np.lexsort((time, node))
    node, time, is_down, change = node[order], time[order], is_down[order], change[order]
    # Each machine's changes sum to 0, so one running sum serves them all.
    down = (np.cumsum(change * is_down) > 0) & (np.cumsum(change * ~is_down) == 0)
    faults = Faults(node[:-1], time[:-1], time[1:])[down[:-1] & (time[1:] > time[:-1])]
    if not len(faults):
        raise InputError("no machine is ever down in all its series; keep one job with --where")
    return faults.merged()
