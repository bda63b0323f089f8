"""Numbers as people write them: `12,5`, `1.234,5`, `1 234.5`.

Most show their own decimal mark. `1,234` and `1.234` do not, and take it from the rest of their column.
"""

import re
import unicodedata
from collections.abc import Iterable

_NUMERAL = re.compile(r"(?:\d|[.,](?=\d))(?:\d|[.,](?=\d)|['’ ](?=\d{3}(?!\d)))*")
_OTHER_MARK = {".": ",", ",": "."}
_WRITTEN_WITH = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}'’ ]\d{{3}})+)(?:[{mark}]\d+)?")
    for mark, other in _OTHER_MARK.items()
}


def normalize(cell: str) -> str:
    """Full-width digits, no-break spaces and the minus sign in their plain forms."""
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")


def possible_marks(cell: str) -> str:
    """The decimal marks under which a cell can be read: ".", ",", both or neither."""
    numerals = _NUMERAL.findall(cell)
    marks = "".join(mark for mark, form in _WRITTEN_WITH.items() if all(map(form.fullmatch, numerals)))
    if len(marks) == 2 and (mantissa := re.search(r"\d([.,])\d+[eE][-+]?\d", cell)):
        return mantissa[1]
    return marks


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell leaves no doubt about."""
    marks = {possible_marks(cell) for cell in cells if "." in cell or "," in cell}
    return marks & {".", ","}


def with_decimal_point(cell: str, mark: str) -> str:
    """A cell whose decimal mark is `mark`, rewritten with a point and no thousands separators."""
    table = str.maketrans(mark, ".", _OTHER_MARK[mark] + "'’ ")
    return _NUMERAL.sub(lambda numeral: numeral[0].translate(table), cell)
