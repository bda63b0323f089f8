"""Numbers with units of time, such as ``234 d`` or ``6.5 per 1000 d``.

Time is the only dimension that is ever converted, so a quantity is known by its *power of time*: 1 for
a duration, -1 for a rate, and 0 for anything else. Text is parsed into an amount and a period, and its
power must be the one that the parameter declares. That is what refuses a rate where a time belongs.
"""

import math
import numbers
import re
from typing import Any

from sojourn.errors import InputError, unknown

_DAY = 86_400.0
# Each unit's symbol comes first.
_UNITS = (
    ("ns nanosecond nanoseconds", 1e-9),
    ("us µs microsecond microseconds", 1e-6),
    ("ms millisecond milliseconds", 1e-3),
    ("s sec secs second seconds", 1.0),
    ("min mins minute minutes", 60.0),
    ("h hr hrs hour hours", 3600.0),
    ("d day days", _DAY),
    ("week w wk weeks", 7 * _DAY),
    ("month mo months", 365.25 / 12 * _DAY),
    ("year y yr years", 365.25 * _DAY),
)
_SECONDS = {name: seconds for names, seconds in _UNITS for name in names.split()}
_SYMBOLS = {seconds: names.split()[0] for names, seconds in _UNITS}
_INFINITE = {"inf", ".inf", "infinity", "infinite", "unlimited"}
_NUMBER = r"(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_QUANTITY = re.compile(
    rf"""(?P<amount>[-+]?{_NUMBER}) \s*
         (?: (?P<per> / | per\b | (?<=\s)1\s*/ ) \s* (?P<open> \( \s* )? (?P<count>{_NUMBER})? \s* )?
         (?P<unit>[^\W\d_]+) (?(per) (?(open) \s* \) ) | (?P<inverse> \s* (?:\^|\*\*) \s* -1 )? )""",
    re.VERBOSE,
)
_MAX_QUANTITY_LENGTH = 100
_KINDS = {1: "a time", -1: "a rate", 0: "a plain number"}
_EXAMPLES = {1: "'12 h'", -1: "'0.5 / h'", 0: "12"}


def seconds_in(time_unit: str) -> float:
    """The length of a unit of time."""
    if not isinstance(time_unit, str) or time_unit.lower() not in _SECONDS:
        raise InputError(unknown("unit of time", time_unit, _SYMBOLS.values()))
    return _SECONDS[time_unit.lower()]


def symbol(time_unit: str) -> str:
    """The symbol of a unit of time. Results use it, since xarray reads `hours` as a timedelta."""
    return _SYMBOLS[seconds_in(time_unit)]


def time_power(unit: str) -> int:
    """1 for a declared unit of `time`, -1 for anything per time, and otherwise 0."""
    if unit == "time":
        return 1
    return -1 if unit.endswith("/time") else 0


def display_unit(unit: str, time_unit: str) -> str:
    """A declared unit as a result shows it: `1/time` becomes `1/h`, and no unit `1`."""
    return re.sub(r"\btime\b", time_unit, unit) or "1"


def convert(value: Any, unit: str = "time", time_unit: str = "h") -> float:
    """Convert a number, or text with a unit, to a float in a unit of time.

    Parameters
    ----------
    value : float, str, timedelta or pint.Quantity
        A bare number is in `time_unit` already. Text may carry a unit, as in ``"2 d"``,
        ``"6.5 per 1000 d"`` or ``"99%"``.
    unit : str, default "time"
        The kind of quantity, as a `Parameter` declares it: ``"time"``, a rate such as ``"1/time"`` or
        ``"money/time"``, or any other label for a plain number.
    time_unit : str, default "h"
        The unit of time of the result.

    Returns
    -------
    float
        The value in `time_unit`. It may be infinite, and is never NaN.

    Raises
    ------
    InputError
        If `value` is not a quantity of that kind, such as a rate where a time belongs.

    Examples
    --------
    >>> import sojourn
    >>> sojourn.convert("2 d")
    48.0
    >>> sojourn.convert("6 / d", "1/time")
    0.25
    >>> sojourn.convert("90 s", time_unit="min")
    1.5
    """
    power = time_power(unit)
    if not isinstance(value, str | float | int):
        value = _as_number_or_text(value)
    try:
        if isinstance(value, str):
            number = _parse(value.strip(), power, time_unit)
        elif isinstance(value, numbers.Number) and not isinstance(value, bool | complex):
            number = float(value)  # type: ignore[arg-type]
        else:
            number = math.nan
    except OverflowError:
        raise InputError("the number is too large") from None
    if math.isnan(number):
        shown = "an empty value" if value is None else f"{value!r:.{_MAX_QUANTITY_LENGTH}}"
        raise InputError(f"expected {_KINDS[power]}, such as {_EXAMPLES[power]}, but got {shown}")
    return number


def _as_number_or_text(value: Any) -> Any:
    """A timedelta, a pint quantity or a NumPy scalar as a number, or as text that keeps its unit."""
    if hasattr(value, "magnitude"):
        return f"{value.magnitude} {value.units}".replace(" 1 /", " /")
    if hasattr(value, "total_seconds"):
        return f"{value.total_seconds()} s"
    if getattr(value, "ndim", None) != 0:
        return value
    if value.dtype.kind == "m":
        return f"{value.astype('timedelta64[us]').astype(float).item()} us"
    return value.item() if value.dtype.kind != "M" else str(value)


def _parse(text: str, power: int, time_unit: str) -> float:
    """The value of `text` in `time_unit`, or NaN if it is no quantity."""
    if text.lower() in _INFINITE:
        return math.inf
    percent = power == 0 and text.endswith("%")
    try:
        return float(text[:-1]) / 100 if percent else float(text)
    except ValueError:
        pass
    match = _QUANTITY.fullmatch(text.lower()) if len(text) <= _MAX_QUANTITY_LENGTH else None
    if match is None or (power == 0 and match["unit"] not in _SECONDS):
        return math.nan
    period = seconds_in(match["unit"]) * float(match["count"] or 1)
    written_power = -1 if match["per"] or match["inverse"] else 1
    if written_power != power:
        wanted = f"{_KINDS[power]} belongs here, such as {_EXAMPLES[power]}"
        raise InputError(f"{text!r} is {_KINDS[written_power]}, but {wanted}")
    amount, target = float(match["amount"]), seconds_in(time_unit)
    if power == 1:
        return amount * period / target
    return amount * target / period if period else math.nan
