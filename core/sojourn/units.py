"""Numbers with units of time, such as ``234 d``, ``6.5 per 1000 d``, ``1h30m`` or ``1-02:00:00``.

Time is the only dimension that is ever converted, so a quantity is known by its *power of time*: 1 for
a duration, -1 for a rate, and 0 for anything else. Text is parsed into an amount and a period, and its
power must be the one that the parameter declares. That is what refuses a rate where a time belongs.
"""

import datetime
import math
import numbers
import re
from decimal import Decimal
from itertools import pairwise
from typing import Any

from sojourn.errors import InputError, unknown

_DAY = 86_400.0
# Each unit's symbol comes first.
_UNITS = (
    ("ns nanosecond nanoseconds", 1e-9),
    ("us µs μs microsecond microseconds", 1e-6),
    ("ms millisecond milliseconds", 1e-3),
    ("s sec secs second seconds", 1.0),
    ("min mins minute minutes", 60.0),
    ("h hr hrs hour hours", 3600.0),
    ("d day days", _DAY),
    ("week w wk wks weeks", 7 * _DAY),
    ("month mo months", 365.25 / 12 * _DAY),
    ("year y yr yrs years", 365.25 * _DAY),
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
# Days as Slurm, PBS, .NET, Python and pandas write them, then hours, minutes and perhaps seconds.
_CLOCK = re.compile(
    r"""(?: (?P<days>\d+) (?: - | \s*d(?:ays?)?,?\s* | [.:](?=\d+:\d+:) ) )?
        (?P<first>\d+) : (?P<second>[0-5]\d) (?: : (?P<third>[0-5]\d) )? (?P<fraction>\.\d+)?
        \s* (?P<unit>[a-z]+)?""",
    re.VERBOSE,
)
_PART = re.compile(r"(\d+(?:\.\d+)?)\s*([^\W\d_]+)")
_SEVERAL_PARTS = re.compile(rf"{_PART.pattern}(?:,?\s*(?:and\s+)?{_PART.pattern})+")
_ISO_8601 = re.compile(
    "p(?=.)(?:{0}y)?(?:{0}m)?(?:{0}w)?(?:{0}d)?(?:t(?=.)(?:{0}h)?(?:{0}m)?(?:{0}s)?)?".format(
        r"(\d+(?:\.\d+)?)"
    )
)
_ISO_8601_UNITS = ("year", "month", "week", "d", "h", "min", "s")
_MAX_QUANTITY_LENGTH = 100
_KINDS = {1: "a time", -1: "a rate", 0: "a plain number"}
_EXAMPLES = {1: "'12 h'", -1: "'0.5 / h'", 0: "12"}


def is_time_unit(text: str) -> bool:
    return text.lower() in _SECONDS


def seconds_in(time_unit: str) -> float:
    """The length of a unit of time."""
    if time_unit in ("m", "M"):
        raise InputError(f"unknown unit of time {time_unit!r}; write min for minutes, or month for months")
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
        ``"6.5 per 1000 d"`` or ``"99%"``. A time may also be ``"1h30m"``, ``"1:30:00"``,
        ``"1-02:00:00"`` or ``"PT1H30M"``.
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
        if isinstance(value, str) and re.search(r"\d,\d|\d[ '’]\d{3}", value):
            shown += "; write a number with a decimal point and no thousands separators, as in 1024 or 1.5"
        raise InputError(f"expected {_KINDS[power]}, such as {_EXAMPLES[power]}, but got {shown}")
    return number


def _as_number_or_text(value: Any) -> Any:
    """A timedelta, a pint quantity or a NumPy scalar as a number, or as text that keeps its unit."""
    if hasattr(value, "magnitude"):
        return f"{value.magnitude} {value.units}".replace(" 1 /", " /")
    if isinstance(value, datetime.time):  # as pandas reads a spreadsheet's time cell
        return value.isoformat()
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
        # In decimal, so that 99.9% is the very float that 0.999 is.
        return float(Decimal(text[:-1]).scaleb(-2)) if percent else float(text)
    except (ValueError, ArithmeticError):
        pass
    if len(text) > _MAX_QUANTITY_LENGTH:
        return math.nan
    match = _QUANTITY.fullmatch(text.lower())
    if match is None and (seconds := _seconds_in_parts(text.lower())) is not None:
        _check_kind(text, 1, power)
        return seconds / seconds_in(time_unit)
    if match is None or (power == 0 and match["unit"] not in _SECONDS):
        return math.nan
    period = seconds_in(match["unit"]) * float(match["count"] or 1)
    _check_kind(text, -1 if match["per"] or match["inverse"] else 1, power)
    amount, target = float(match["amount"]), seconds_in(time_unit)
    if power == 1:
        return amount * period / target
    return amount * target / period if period else math.nan


def _check_kind(text: str, written_power: int, power: int) -> None:
    if written_power != power:
        wanted = f"{_KINDS[power]} belongs here, such as {_EXAMPLES[power]}"
        raise InputError(f"{text!r} is {_KINDS[written_power]}, but {wanted}")


def has_m_for_minutes(text: str) -> bool:
    """Whether `text` is a time such as `1h 30m`, whose other parts show that its `m` is for minutes."""
    if "m" not in text or len(text) > _MAX_QUANTITY_LENGTH or not _SEVERAL_PARTS.fullmatch(text):
        return False
    return any(unit == "m" for _, unit in _PART.findall(text))


def _seconds_in_parts(text: str) -> float | None:
    """The seconds in a time of several parts, such as `1:30:00`, `1h30m` or `pt1h30m`, or else None."""
    if clock := _CLOCK.fullmatch(text):
        return _clock_seconds(clock)
    if iso := _ISO_8601.fullmatch(text):
        amounts = zip(iso.groups("0"), _ISO_8601_UNITS, strict=True)
        return sum(float(amount) * _SECONDS[unit] for amount, unit in amounts)
    if not _SEVERAL_PARTS.fullmatch(text):
        return None
    parts = _PART.findall(text)
    # In `1y 6m` the m is no minute. It is one only beside days, hours or seconds.
    m_is_minutes = any(_SECONDS.get(unit) in (_DAY, 3600, 1) for _, unit in parts)
    lengths = [60.0 if unit == "m" and m_is_minutes else seconds_in(unit) for _, unit in parts]
    if any(longer <= shorter for longer, shorter in pairwise(lengths)):
        raise InputError(
            f"the parts of {text!r} must go from the longest unit to the shortest, as in 1h 30min"
        )
    return sum(float(amount) * length for (amount, _), length in zip(parts, lengths, strict=True))


def _clock_seconds(clock: re.Match[str]) -> float | None:
    """A unit after a clock time is that of its first field."""
    first, second, fraction = clock["first"], clock["second"], clock["fraction"] or ""
    has_hours = clock["third"] or clock["days"]
    if not has_hours and not clock["unit"]:
        raise InputError(
            f"{clock[0]!r} may be hours and minutes, or minutes and seconds; "
            f"write {first}:{second}:00 or 0:{first:0>2}:{second}{fraction}, or add h or min"
        )
    length = _SECONDS.get(clock["unit"] or "h")
    if length != 3600 and (has_hours or length != 60):
        return None
    fields = [first, second, clock["third"]] if clock["third"] else [first, second]
    fields[-1] += fraction
    seconds = sum(float(field) * length / 60**place for place, field in enumerate(fields))
    return int(clock["days"] or 0) * _DAY + seconds
