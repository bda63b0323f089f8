"""Time zones that a date names, as `CET` or `Europe/Berlin`."""

import re
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from sojourn import InputError

_ABBREVIATIONS_BY_HOURS = {
    -10: "HST",
    -9: "AKST HDT",
    -8: "PST AKDT",
    -7: "MST PDT",
    -6: "MDT",
    -5: "EST CDT COT PET",
    -4: "EDT",
    -3.5: "NST",
    -3: "ADT ART BRT",
    -2.5: "NDT",
    0: "WET UT",
    1: "CET MEZ MET WEST WAT",
    2: "CEST MESZ MEST EET CAT SAST",
    3: "EEST MSK EAT TRT IDT",
    5: "PKT",
    5.75: "NPT",
    7: "ICT WIB",
    8: "HKT SGT AWST PHT MYT WITA",
    9: "JST KST WIT",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
_HOURS = {name: hours for hours, names in _ABBREVIATIONS_BY_HOURS.items() for name in names.split()}
_AMBIGUOUS = {
    "AMT": "-04:00 in the Amazon and +04:00 in Armenia",
    "AST": "-04:00 in Atlantic Canada and +03:00 in Arabia",
    "BST": "+01:00 in Britain and +06:00 in Bangladesh",
    "CST": "-06:00 in North America and +08:00 in China",
    "GST": "+04:00 in the Gulf and -02:00 in South Georgia",
    "IST": "+05:30 in India, +02:00 in Israel and +01:00 in Ireland",
    "SST": "-11:00 in Samoa and +08:00 in Singapore",
}
# A name follows the time of day. The command `date` puts the year after it.
_NAMED_ZONE = re.compile(
    r"(?P<date>.*\d:\d\d(?:[.,]\d+)?(?: ?[ap]m\b)?)(?P<offset> ?(?:GMT|UTC)?[-+]\d\d:?\d\d|Z)?"
    r" ?(?:[(\[](?P<enclosed>[^)\]]+)[)\]]|(?![ap]m\b)(?P<name>[a-z]{2,5}|[a-z]+/[\w/+-]+))(?P<year> \d{4})?",
    re.IGNORECASE,
)


def split_zone(cell: str) -> tuple[str, str]:
    """A date without its zone's name, and that name. An offset stays, and makes a name needless."""
    match = _NAMED_ZONE.fullmatch(" ".join(cell.split()))
    name = match and (match["name"] or match["enclosed"])
    if not match or not name or (name.upper() in ("UTC", "GMT") and not match["enclosed"]):
        return cell, ""
    rest = match["date"] + (match["offset"] or "") + (match["year"] or "")
    return rest, "" if match["offset"] else name


def to_utc(local_seconds: np.ndarray, zone: str) -> np.ndarray:
    """Times on a zone's clock as seconds since 1970."""
    if zone.upper() in _AMBIGUOUS:
        raise InputError(
            f"the time zone {zone} is ambiguous: it is {_AMBIGUOUS[zone.upper()]}. "
            "Replace it with its offset, or with a name such as Europe/London"
        )
    if zone.upper() in (*_HOURS, "UTC", "GMT"):
        return local_seconds - 3600 * _HOURS.get(zone.upper(), 0)
    try:
        rules = ZoneInfo(zone if "/" in zone else "")
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"the time zone {zone!r:.60} is unknown; replace it with its offset, such as +01:00"
        ) from None
    local = pd.to_datetime(np.floor(local_seconds), unit="s")
    utc = local.tz_localize(rules, ambiguous="NaT", nonexistent="NaT").tz_convert(None)
    if (unclear := utc.isna() & local.notna()).any():
        raise InputError(
            f"the clocks of {zone} changed at {local[unclear][0]}, so write that time with its offset"
        )
    offsets: np.ndarray = (local - utc).total_seconds().to_numpy()
    return local_seconds - offsets
