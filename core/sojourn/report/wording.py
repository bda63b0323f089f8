"""What people read in place of names and raw numbers: labels, the currency, percentages and few digits.

Datasets, JSON and exports have none of this. `with_labels` puts it in the attributes of a copy.
"""

import copy
import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from sojourn.result import Result
from sojourn.text import number

if TYPE_CHECKING:
    import xarray as xr

DIGITS, MAX_DIGITS = 4, 6
# A smaller share is easier to read as 1e-09 than as 1e-07%.
LEAST_PERCENTAGE = 1e-6
_MAX_DECIMALS, _MAX_TYPED_DIGITS = 10, 12
_MONEY = re.compile(r"\bmoney\b")
# Variables that hold values of another, such as `devices_low`.
_SUFFIX = re.compile(r"_(?:low|high|nominal|robust)$")


class Labels:
    """A result's stored labels and currency. One that the first release stored has neither."""

    def __init__(self, result: Result) -> None:
        self._declared = json.loads(result.grid.attrs.get("labels", "{}"))
        self._currency = result.grid.attrs.get("currency") or "money"
        if self._declared:
            self._declared.setdefault("case", {"label": "case"})
        if search := result.search_summary:
            for objective in search.objectives:
                self._declared[objective.column] = self._declared.get(objective.expression, {})
            self._declared["regret"] = {"percent": self._declared["objective"].get("percent", False)}

    def attrs(self, name: str, attrs: Mapping[Any, Any]) -> dict[str, Any]:
        """A variable's attributes with its label, and with the currency in its units."""
        declared = self._declared.get(name) or self._declared.get(_SUFFIX.sub("", name), {})
        units = {"units": _MONEY.sub(lambda _: self._currency, attrs["units"])} if "units" in attrs else {}
        return {**attrs, **declared, **units}

    def dataset(self, dataset: "xr.Dataset") -> "xr.Dataset":
        labelled = dataset.copy()
        for name, variable in labelled.variables.items():
            variable.attrs = self.attrs(str(name), variable.attrs)
        return labelled


class _LabelledResult(Result):
    """A result whose variables have their labels already."""


def with_labels(result: Result) -> Result:
    """A copy that shares the result's values, and whose variables have the attributes of `Labels`."""
    if isinstance(result, _LabelledResult):
        return result
    labels, labelled = Labels(result), copy.copy(result)
    labelled.__class__ = _LabelledResult
    labelled.grid = labels.dataset(result.grid)
    if result.best is not None:
        labelled.best = labels.dataset(result.best)
    if result.sensitivity is not None:
        labelled.sensitivity = labels.dataset(result.sensitivity)
    return labelled


def rounded(value: Any, attrs: Mapping[Any, Any], digits: int = DIGITS) -> str:
    """A computed value to a few digits, without units. Counts are whole."""
    if not isinstance(value, float) or not math.isfinite(value):
        return number(value)
    if is_percentage(value, attrs):
        return _percentage(value, digits)
    if 10**digits <= abs(value) + 0.5 < 1e15 and not (attrs.get("type") == "int" and value.is_integer()):
        return f"{float(f'{value:.{digits}g}'):,.0f}"
    return number(value, digits)


def in_full(value: Any, attrs: Mapping[Any, Any]) -> str:
    """A parameter's value with every digit that a user may have typed, without units."""
    if not isinstance(value, float):
        return number(value)
    # 133.25 is shown whole. A third, or a real optimum, has no last digit.
    is_short = float(f"{value:.{_MAX_TYPED_DIGITS}g}") == float(f"{value:.15g}")
    return rounded(value, attrs, _MAX_TYPED_DIGITS if is_short else MAX_DIGITS)


def digits_to_tell_apart(values: Iterable[Any], attrs: Mapping[Any, Any], most: int = MAX_DIGITS) -> int:
    """The fewest digits, from `DIGITS`, at which values look as distinct as they do at `most`."""
    distinct = set(values)

    def count(digits: int) -> int:
        return len({rounded(value, attrs, digits) for value in distinct})

    wanted = count(most)
    return next((digits for digits in range(DIGITS, most) if count(digits) >= wanted), most)


def is_percentage(value: float, attrs: Mapping[Any, Any]) -> bool:
    return bool(attrs.get("percent")) and (value == 0 or abs(value) >= LEAST_PERCENTAGE)


def _percentage(share: float, digits: int) -> str:
    """Near 100%, with two digits of what it lacks: 99.997% is not 100%."""
    if 0.9 < share < 1:
        decimals = max(digits - 2, 1 - math.floor(math.log10(100 * (1 - share))))
        return f"{100 * share:.{min(decimals, _MAX_DECIMALS)}f}".rstrip("0").rstrip(".") + "%"
    return f"{number(100 * share, digits)}%"
