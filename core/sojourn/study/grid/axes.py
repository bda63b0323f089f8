"""A numeric parameter's values as users write them: one number, a list or a range.

A float is also a label, by which users select points and a resumed study finds its stored ones. So
rounding must not make two labels of one value: axes are snapped to short decimals, and labels are
matched with a relative tolerance.
"""

import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import InputError, SojournWarning, unknown
from sojourn.plugin import domain
from sojourn.plugin.declaration import Parameter
from sojourn.units import convert

MAX_AXIS_LENGTH = 10_000_000
# Two real numbers this close, relatively, name one grid point. Stored keys have 13 digits.
_LABEL_RTOL = 1e-12
_RANGE_KEYS = ("from", "to", "step", "points", "log")
_POWERS_OF_TEN = np.array([float(10**n) for n in range(23)])  # all exact


def read_number(parameter: Parameter, raw: Any, time_unit: str) -> float:
    """One number of the parameter's domain."""
    number = _convert(parameter, raw, time_unit)
    if parameter.type is int and math.isfinite(number) and math.isclose(number, round(number), rel_tol=1e-15):
        number = float(round(number))
    if domain.outside(parameter, number):
        raise InputError(f"must be {domain.describe(parameter, number)}, but is {raw}")
    return number


def _convert(parameter: Parameter, raw: Any, time_unit: str) -> float:
    if parameter.type is int and re.fullmatch(r"[1-9]\d{0,2}\.000", text := getattr(raw, "text", "")):
        message = (
            f"{parameter.name}: {text} is read as {raw:.0f}; for thousands write {text.replace('.', '')}"
        )
        warnings.warn(message, SojournWarning, stacklevel=2)
    return convert(raw, parameter.unit, time_unit)


def read_axis(parameter: Parameter, raw: Any, time_unit: str) -> NDArray[Any]:
    """The distinct values of a list, an array or a range, in the order given."""
    if isinstance(raw, Mapping):
        values = Span.read(parameter, raw, time_unit).values()
    elif isinstance(raw, range):
        _check_length((raw.stop - raw.start) / raw.step)
        values = np.arange(raw.start, raw.stop, raw.step, dtype=float)
    elif _is_numeric_array(raw):
        if raw.ndim != 1:
            raise InputError(f"an axis is a flat array, but this has the shape {raw.shape}")
        _check_length(len(raw))
        values = np.array(raw, dtype=float)
    else:
        _check_length(len(raw))
        values = np.array([_convert(parameter, item, time_unit) for item in raw], dtype=float)
    if not values.size:
        raise InputError("the axis is empty; give at minimum one value")
    values = _snap_to_decimals(values)
    if (bad := domain.outside(parameter, values)).any():
        first = values[bad][0]
        raise InputError(f"must be {domain.describe(parameter, first)}, but one value is {first:.12g}")
    if not (values[1:] > values[:-1]).all():
        _, first_occurrences = np.unique(values, return_index=True)
        values = values[np.sort(first_occurrences)]
    return as_labels(parameter, values)


def _is_numeric_array(raw: Any) -> bool:
    """Whether it is an array of bare numbers. A pint quantity is not, for its unit must be converted."""
    kind = getattr(getattr(raw, "dtype", None), "kind", "O")
    return kind in "iuf" and not hasattr(raw, "magnitude")


def as_labels(parameter: Parameter, values: NDArray[Any]) -> NDArray[Any]:
    """Numbers as a result shows them: whole ones as integers, unless one is infinite."""
    return values.astype(np.int64) if parameter.type is int and np.isfinite(values).all() else values


def _snap_to_decimals(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Round to ten digits where that changes only the last few bits: 0.1 + 0.2 becomes 0.3."""
    with np.errstate(all="ignore"):
        size = np.abs(values)
        decimals = np.nan_to_num(9 - np.floor(np.log10(size)), nan=0).clip(0, 22)
        scale = _POWERS_OF_TEN[decimals.astype(np.intp)]
        short = np.rint(values * scale) / scale
        return np.where(np.abs(short - values) <= 1e-15 * size, short, values)


@dataclass(frozen=True)
class Span:
    """A range with both ends included. Without `step` or `points`, a real one is continuous.

    Its ``repr`` is part of the key of a stored Optuna journal, so the class and its fields keep
    their names.
    """

    low: float
    high: float
    whole: bool
    log: bool = False
    step: float | None = None
    points: int | None = None

    @classmethod
    def read(cls, parameter: Parameter, raw: Mapping[str, Any], time_unit: str) -> "Span":
        for key in raw:
            if key not in _RANGE_KEYS:
                raise InputError(unknown("key", key, [*_RANGE_KEYS, "expr"]))
        if "from" not in raw or "to" not in raw:
            raise InputError("a range needs both ends, as in {from: 1, to: 40}")
        low, high = (read_number(parameter, raw[end], time_unit) for end in ("from", "to"))
        log, points = raw.get("log", False), raw.get("points")
        step = _convert(parameter, raw["step"], time_unit) if "step" in raw else None
        for wrong, message in (
            (high < low, f"the range is empty: from {raw['from']} is above to {raw['to']}"),
            (math.isinf(high), "a range cannot reach infinity; write its values as a list"),
            (not isinstance(log, bool), "log must be true or false"),
            (log and low <= 0, "a log range must start above 0"),
            (step is not None and (points is not None or log), "step goes with neither points nor log"),
            (step is not None and not 0 < step < math.inf, "step must be above 0"),
            (step and parameter.type is int and step % 1, "step must be a whole number here"),
            (
                points is not None and not _is_count(points, 2 if high > low else 1),
                "points must be a whole number, at minimum 2, so that both ends are included",
            ),
        ):
            if wrong:
                raise InputError(message)
        return cls(low, high, parameter.type is int, log, step, None if points is None else int(points))

    def values(self) -> NDArray[np.float64]:
        if self.points is not None:
            _check_length(self.points)
            values = (np.geomspace if self.log else np.linspace)(self.low, self.high, self.points)
            return np.unique(np.rint(values)) if self.whole else values
        if self.step is None and (self.log or self.low % 1 or self.high % 1):
            raise InputError("this range needs points" + ("" if self.log else " or step"))
        step = self.step or 1.0
        steps = (self.high - self.low) / step
        _check_length(steps + 1)
        # Rounding must neither drop the last value, nor miss zero, nor overshoot the end.
        values = self.low + step * np.arange(math.floor(steps * (1 + 1e-12)) + 1)
        values[np.abs(values) < 1e-12 * step] = 0
        return np.minimum(values, self.high)


def positions(wanted: NDArray[Any], among: NDArray[Any]) -> NDArray[np.intp]:
    """The index in `among` of each label of `wanted`, or -1."""
    if wanted.dtype.kind not in "iuf" or among.dtype.kind not in "iuf":
        index = {label: position for position, label in enumerate(among.tolist())}
        return np.array([index.get(label, -1) for label in wanted.tolist()], dtype=np.intp)
    order = np.argsort(among)
    above = np.searchsorted(among, wanted, sorter=order)
    found = np.full(len(wanted), -1, dtype=np.intp)
    rtol = _LABEL_RTOL if "f" in (wanted.dtype.kind, among.dtype.kind) else 0
    for neighbour in (above - 1, above):
        near = order[neighbour.clip(0, len(among) - 1)]
        found = np.where(np.isclose(among[near], wanted, rtol=rtol, atol=0), near, found)
    return found


def _is_count(value: Any, minimum: int) -> bool:
    number = isinstance(value, int | float | np.integer) and not isinstance(value, bool)
    return number and value >= minimum and value % 1 == 0


def _check_length(length: float) -> None:
    if length > MAX_AXIS_LENGTH:
        raise InputError(f"an axis may have {MAX_AXIS_LENGTH:,} values, and this would have {length:,.0f}")
