"""The unit of a column's numbers, from its header or from a row of units under the header.

A unit is kept as the text that follows a number: `min`, `/ 1000 d` or `%`. A label that changes no
number, such as `USD` or `nodes`, is "".
"""

import re
from collections.abc import Sequence
from itertools import islice

from sojourn.units import is_time_unit

_BRACKETED = re.compile(r"[(\[]\s*(.*?)\s*[)\]]")
_LABEL = r"[$€£¥₴₹]|(?-i:USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|INR|UAH|PLN|SEK)|[a-z]{3,}s|count|number|money|#"
_MULTIPLIERS = {"tens", "dozens", "hundreds", "thousands", "millions", "billions", "cents", "fits"}
_RATE = re.compile(
    r"(?P<what>[^/]*?) *(?:/|\bper\b) *(?P<count>\d+(?:e\d+)? *)?(?P<unit>[^\W\d]+)"
    r"|(?P<inverse>[^\W\d]+) *(?:(?:\^|\*\*)? *[-−]1|⁻¹)",
    re.IGNORECASE,
)
# The leading field of a clock's format is what settles `1:30`.
_CLOCK_FORMATS = {"hh:mm": "h", "h:mm": "h", "hh:mm:ss": "h", "h:mm:ss": "h", "mm:ss": "min", "m:ss": "min"}
_NO_UNIT = re.compile(
    r"[-−–—]*|n/?a|none|units?:?|text|string|id|ids|name|list|date|datetime|utc|y{2,4}-mm-dd.*"
)
# Unlike `none` or `name`, none of these can be a row's own name or a missing value's.
_DASHES_OR_TYPE = re.compile(r"[-−–—]*|units?:?|text|string|datetime|utc|y{2,4}-mm-dd.*", re.IGNORECASE)
_MISSING = ("nan", "nat", "null", "nil", "unknown", "open", "ongoing")
_NUMBER_START = re.compile(r"[-+−]?[.,]?\d|PT?\d")
# Under these, `s` or `d` is somebody's name.
_NAMES_THINGS = re.compile(r"(?:case|task|job|activity|node|host)?[\W_]*(?:id|name|label)?", re.IGNORECASE)
_SAMPLE_ROWS = 50


def parse_unit(text: str) -> str | None:
    """The unit that `text` names, or None if it names none that is known."""
    text = _unbracketed(text).removeprefix("in ").removesuffix(".")
    if text.lower() in ("%", "percent"):
        return "%"
    if is_time_unit(text):
        return text
    if rate := _RATE.fullmatch(text):
        unit = rate["unit"] or rate["inverse"]
        if not is_time_unit(unit) or not (rate["what"] in (None, "", "1") or _is_label(rate["what"])):
            return None
        return f"/ {rate['count'] or ''}{unit}"
    return "" if _is_label(text) else _CLOCK_FORMATS.get(text.lower())


def units_in_second_row(columns: Sequence[Sequence[str]]) -> list[str] | None:
    """Each column's unit if the row under the header holds units, and None if it may hold data.

    A unit that is not known stays as it was written, and is refused when the column's numbers are read.
    """
    if len(columns[0]) < 2:
        return None
    units, any_known = [], False
    for position, column in enumerate(columns):
        header, cell = column[:2]
        unit, bare = parse_unit(cell), _unbracketed(cell)
        # A header that is merged over both rows repeats itself.
        if cell == header or _NO_UNIT.fullmatch(bare.lower()):
            units.append("")
        elif unit is None and _may_be_value(bare):
            return None
        elif _has_numbers(column):
            any_known |= unit is not None or bare != cell or _stands_alone(cell, columns)
            units.append(cell if unit is None else unit)
        elif bare != cell or (position > 0 and not _NAMES_THINGS.fullmatch(header)):
            units.append("")  # a remark on a column of text
        else:
            return None
    only_dashes = all(_DASHES_OR_TYPE.fullmatch(_unbracketed(column[1])) for column in columns)
    return units if any_known or only_dashes else None


def _stands_alone(word: str, columns: Sequence[Sequence[str]]) -> bool:
    """Whether a word is in a row with no name and no text, where it can only be meant as a unit."""
    texts = [column[1] for column in columns if not _has_numbers(column)]
    return word == "m" or (bool(texts) and not any(texts) and word.lower() not in _MISSING)


def _unbracketed(text: str) -> str:
    return match[1] if (match := _BRACKETED.fullmatch(text)) else text


def _is_label(text: str) -> bool:
    if is_time_unit(text) or text.lower() in _MULTIPLIERS:
        return False
    return bool(re.fullmatch(_LABEL, text, re.IGNORECASE))


def _may_be_value(cell: str) -> bool:
    return bool(_NUMBER_START.match(cell)) or cell.lower().startswith(("inf", "unlimited"))


def _has_numbers(column: Sequence[str]) -> bool:
    below = list(islice(filter(None, islice(column, 2, None)), _SAMPLE_ROWS))
    return any(map(_may_be_value, below)) and not _NAMES_THINGS.fullmatch(column[0])
