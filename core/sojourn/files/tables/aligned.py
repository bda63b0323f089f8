"""Tables whose columns are parted by spaces, as commands print them and as people type them.

A blank cell or a cell with spaces in it shows only by its position. So columns are cut by position where
a rule of dashes or the alignment of all lines gives one, and by counting words only where nothing does.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from sojourn.errors import InputError
from sojourn.units import is_time_unit

_RULE = re.compile(r" *[-=]+(?: +[-=]+)+ *")
# A date keeps its time, and a name its unit in brackets.
_WORD = re.compile(
    r"""  "(?P<quoted>[^"]*)"(?!\S)
        | \d+[-./]\d+[-./]\d+\ \d\d?:\d\d\S*(?:\ [AP]M\b)?
        | \S+""",
    re.VERBOSE,
)
_NAME = re.compile(r'"(?P<quoted>[^"]*)"(?!\S)|\S+(?: [(\[][^)\]]*[)\]])?')
_NUMBER = re.compile(r"[\d.,:]+")
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_MAX_ALIGNED_WIDTH = 2000


def is_column_rule(line: str) -> bool:
    """Whether a line underlines each of several columns."""
    return "--" in line.replace("=", "-") and bool(_RULE.fullmatch(line))


def header_names(line: str) -> list[str]:
    return [name["quoted"] or name[0] for name in _NAME.finditer(line)]


def header_phrases(line: str) -> list[str]:
    """The names in a header that parts them by two spaces or more, so that one may be `Start Time`."""
    return _WIDE_GAP.split(line.strip())


def split_aligned(lines: Sequence[str], line_numbers: Sequence[int], rule: str | None) -> list[list[str]]:
    """The cells of each line, the header first."""
    if rule is not None:
        starts = [0, *[dashes.start() for dashes in re.finditer(r"\S+", rule)][1:]]
        return [_under_rule(line, starts, number) for line, number in zip(lines, line_numbers, strict=True)]
    return _by_alignment(lines) or _by_wide_gaps(lines) or _by_words(lines)


def _cut(line: str, starts: list[int]) -> list[str]:
    return [line[start:end].strip() for start, end in pairwise([*starts, None])]


def _under_rule(line: str, starts: list[int], number: int) -> list[str]:
    # Programs in C pad by bytes, so that an accent shifts the rest of its line.
    by_bytes = line if line.isascii() else line.encode().decode("latin-1")
    if all(line[start - 1 : start] in ("", " ") for start in starts[1:]):
        return _cut(line, starts)
    if all(by_bytes[start - 1 : start] in ("", " ") for start in starts[1:]):
        cells = pairwise([*starts, None])
        return [line.encode()[start:end].decode().strip() for start, end in cells]
    for words in (_WIDE_GAP.split(line.strip()), _words(line)):
        if len(words) == len(starts):
            return words
    raise InputError("this row does not line up with the rule of dashes under the header", line=number)


def _by_alignment(lines: Sequence[str]) -> list[list[str]] | None:
    """Cut where every line has a space, or None if the lines are not aligned."""
    header, width = lines[0], max(map(len, lines))
    if width > _MAX_ALIGNED_WIDTH or not any("  " in f" {line.rstrip()}" for line in lines[1:]):
        return None
    starts: list[int] = []
    for start, end in _filled_spans(lines, width):
        # "Start Time" is one name if nothing stands under its second word.
        follows_name = bool(starts) and bool(header[start - 2 : start].strip()) and "  " in header.strip()
        is_second_word = follows_name and not any(line[start:end].strip() for line in lines[1:])
        if header[start:end].strip() and not is_second_word:
            starts.append(start if starts else 0)
    rows = [_cut(line, starts) for line in lines]
    if len(starts) < 2 or any("  " in cell or '"' in cell for row in rows for cell in row[:-1]):
        return None
    if "  " in rows[0][-1] or ("  " not in header.strip() and len(starts) != len(header_names(header))):
        return None
    # Ragged lines can have a space in one place by chance.
    has_a_word_each = all(len(_words(line)) == len(starts) for line in lines[1:])
    return None if has_a_word_each and 2 * sum("" in row for row in rows) >= len(rows) - 1 > 0 else rows


def _filled_spans(lines: Sequence[str], width: int) -> list[tuple[int, int]]:
    filled = "".join("x" if any(line[at : at + 1].strip() for line in lines) else " " for at in range(width))
    return [span.span() for span in re.finditer("x+", filled)]


def _by_wide_gaps(lines: Sequence[str]) -> list[list[str]] | None:
    """Cut at two spaces or more, if that gives some row as many cells as the header and none more."""
    rows = [_WIDE_GAP.split(line.strip()) for line in lines]
    fits = len(rows[0]) > 1 and max(map(len, rows[1:]), default=0) == len(rows[0])
    return rows if fits and not any('"' in line for line in lines) else None


def _by_words(lines: Sequence[str]) -> list[list[str]]:
    """A word for each cell. The last column takes the rest of the line, as a list or a remark needs."""
    header, rows = header_names(lines[0]), list(map(_words, lines[1:]))
    if max(map(len, rows), default=0) == len(header_phrases(lines[0])):
        header = header_phrases(lines[0])
    last, names = len(header) - 1, {words[0] for words in rows}
    for words in rows:
        # A number keeps its unit, unless a row is named so.
        for at in reversed(range(2, len(words))):
            if is_time_unit(words[at]) and _NUMBER.fullmatch(words[at - 1]) and words[at] not in names:
                words[at - 1 : at + 1] = [f"{words[at - 1]} {words[at]}"]
    return [header, *([*words[:last], " ".join(words[last:])] for words in rows)]


def _words(line: str) -> list[str]:
    return [word[0] if word["quoted"] is None else word["quoted"] for word in _WORD.finditer(line)]
