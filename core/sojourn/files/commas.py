"""Finds a comma that parts the items of a list but was meant inside a number: `[1,024, 2,048]`.

The signs are a piece with a leading zero, and a list that has a space after some commas and none after
others. Where the list as it stands makes no sense, it is refused. Where it may be meant, there is a warning.
"""

import re
import warnings
from collections.abc import Sequence
from itertools import pairwise

from sojourn.errors import InputError, SojournWarning

_ENDS_IN_NUMBER = re.compile(r"(?:^|[^\w.])(?:0|[1-9][\d.]*)$")
_LEADING_ZERO = re.compile(r"0\d+(?!:|\d|-\d)")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?(?P<unit>[^\d,.][^,]*)?")
_DECIMAL = re.compile(r"[-+]?(?:\d+|\d{1,3}(?:\.\d{3})+),\d+(?:[eE][-+]?\d+)?(?P<unit>[^\d,.:][^,]*)?")
_IN_EXPRESSION = re.compile(r"(?:[*<>=(]|\s[-+/])\s*\d+,\d")
_HOW_TO_WRITE = (
    "Write a number with a decimal point and no thousands separators, as in 1024 or 1.5, "
    "and a list as in [1, 2]"
)
# `64,128` is a list, but few would sweep the two values of `2,500`.
_MAX_RATIO_OF_A_PAIR = 20


class SplitNumberError(InputError):
    """A number that a comma would split in two."""

    @classmethod
    def of(cls, text: str, line: int | None = None) -> "SplitNumberError":
        message = f"{text!r:.60} looks like one number, but here a comma parts values. {_HOW_TO_WRITE}"
        return cls(message, line=line)


def check_list(runs: Sequence[Sequence[str]], place: str) -> None:
    """Refuse a list, or warn of it at `place`. Each run has the items that commas with no space join."""
    for run in runs:
        is_padded_list = _LEADING_ZERO.match(run[0])
        for left, right in pairwise(run):
            if _ENDS_IN_NUMBER.search(left) and _LEADING_ZERO.match(right) and not is_padded_list:
                raise SplitNumberError.of(",".join(run))
    for run in runs:
        text = ",".join(run)
        if len(run) > 1 and _IN_EXPRESSION.search(text):
            return _warn(run, place)
        if len(run) == 1 or not (number := _THOUSANDS.fullmatch(text) or _DECIMAL.fullmatch(text)):
            continue
        thousands, unit, is_alone = number.re is _THOUSANDS, number["unit"], len(runs) == 1
        if (unit and (thousands or "%" in unit or not is_alone)) or (
            thousands and not is_alone and not _is_sorted(runs)
        ):
            raise SplitNumberError.of(text)
        if unit or not is_alone or (thousands and _is_wide_pair(run)):
            return _warn(run, place)
    return None


def _warn(run: Sequence[str], place: str) -> None:
    message = f"{place}: the comma in {','.join(run)!r} parts the values {' and '.join(run)}. {_HOW_TO_WRITE}"
    warnings.warn(message, SojournWarning, stacklevel=3)


def _is_sorted(runs: Sequence[Sequence[str]]) -> bool:
    try:
        values = [float(item) for run in runs for item in run]
    except ValueError:
        return False
    return sorted(set(values)) in (values, values[::-1])


def _is_wide_pair(run: Sequence[str]) -> bool:
    return len(run) == 2 and run[1] != "100" and float(run[1]) > _MAX_RATIO_OF_A_PAIR * abs(float(run[0]))


def runs_of(text: str) -> list[list[str]]:
    """The runs of a list that is written without brackets."""
    return [[item.strip() for item in run.split(",")] for run in re.split(r",\s+", text)]
