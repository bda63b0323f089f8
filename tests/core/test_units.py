import math
from datetime import time, timedelta

import numpy as np
import pytest

import sojourn


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("234 d", "time", 5616),
        ("234d", "time", 5616),
        ("90 Minutes", "time", 1.5),
        ("1e3 s", "time", 1000 / 3600),
        ("2 years", "time", 17532),
        (timedelta(days=2), "time", 48),
        (np.timedelta64(2, "D"), "time", 48),
        (np.array(3.0), "time", 3),
        ("1/(2 d)", "1/time", 1 / 48),
        ("unlimited", "", math.inf),
        ("6 / d", "1/time", 0.25),
        ("6 1/d", "1/time", 0.25),
        ("6 d^-1", "1/time", 0.25),
        ("11/h", "1/time", 11),
        ("6.5 per 1000 days", "1/time", 6.5 / 24000),
        ("48/d", "money/time", 2),
        ("99%", "", 0.99),
        ("1e-3", "1/time", 0.001),
        *(
            (text, "time", 1.5)
            for text in ("1:30:00", "01:30:00.0", "1:30 h", "90:00 min", "PT1H30M", "PT90M")
        ),
        *(
            (text, "time", 1.5)
            for text in ("1h30m", "1 h 30 min", "1 hour and 30 minutes", "89m60s", time(1, 30))
        ),
        *((text, "time", 26) for text in ("1-02:00:00", "1-02:00", "26:00:00", "1.02:00:00", "1:02:00:00")),
        *((text, "time", 26) for text in ("1 day, 2:00:00", "1 days 02:00:00", "1d 2h", "P1DT2H")),
        ("P1M", "time", 730.5),
    ],
)
def test_values_are_converted_to_hours(text, unit, expected):
    assert sojourn.convert(text, unit) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("3/h", "time", "is a rate, but a time belongs here"),
        ("3 h", "1/time", "is a time, but a rate belongs here"),
        ("3 h", "", "is a time, but a plain number belongs here"),
        ("3 hourz", "time", "did you mean 'hours'|unit of time"),
        ("5 m", "time", "unknown unit of time 'm'"),
        ("90m", "time", "write min for minutes"),
        ("1y 6m", "time", "write min for minutes, or month"),
        ("1M 2d", "time", "from the longest unit to the shortest"),
        ("1:30", "time", "hours and minutes, or minutes and seconds; write 1:30:00 or 0:01:30"),
        ("1:30:00", "1/time", "is a time, but a rate belongs here"),
        *(
            (text, "time", "expected a time")
            for text in ("1:75:00", "1:30:00 pm", "1-02", "P", "PT", "1:30 d")
        ),
        ("1,024", "", "no thousands separators"),
        (timedelta(days=2), "1/time", "is a time, but a rate belongs here"),
        ("1 / h^-1", "1/time", "expected a rate"),
        ("nan", "", "expected a plain number"),
        ("1,5", "", "expected a plain number"),
        ("9**9**9 h", "time", "expected a time"),
        ("1 / 0 h", "1/time", "expected a rate"),
        (True, "", "expected a plain number"),
        (None, "", "an empty value"),
        (10**400, "", "too large"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_not_such_a_quantity_is_refused(text, unit, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.convert(text, unit)
