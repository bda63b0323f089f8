"""Pieces of sentences about single points of a dataset, in the words of its labels."""

import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from sojourn.report.answer import grammar
from sojourn.report.wording import DIGITS, digits_to_tell_apart, in_full, rounded
from sojourn.text import listing, number

_LIMIT = re.compile(
    r"(?P<name>[\w.]+) (?P<sign>[<>]=?) (?P<limit>-?[\d.]+(?:e[-+]?\d+)?)(?P<unit> ?[%a-z]+)?"
)
_SIGNS = {"<=": "at most", ">=": "at least", "<": "less than", ">": "more than"}
_MAX_DIGITS_NEAR_LIMIT = 12


@dataclass(frozen=True)
class Term:
    """A parameter, an output or an objective, as a sentence speaks of it. With no label, its name stands."""

    name: str
    attrs: Mapping[Any, Any]

    @classmethod
    def of(cls, array: xr.DataArray, name: Hashable = None) -> "Term":
        return cls(str(name or array.name), array.attrs)

    @property
    def label(self) -> str:
        return self.attrs.get("label", "")

    @property
    def is_count(self) -> bool:
        """Whether its label follows its number, as in `19 repair devices`."""
        units = self.attrs.get("units", "1")
        is_counted = units == "1" or (grammar.is_plural(units) and "/" not in units)
        return is_counted and not self.attrs.get("percent") and grammar.is_plural(self.label)

    @property
    def noun(self) -> str:
        """Such as `loss` or `number of spares`."""
        if not self.is_count:
            return self.label or self.name
        counted = self.label.removesuffix(" on average")
        return f"{'mean ' * (counted != self.label)}number of {counted}"

    @property
    def subject(self) -> str:
        return f"the {self.noun}" if self.label else self.name

    def amount(self, text: str) -> str:
        """A written number with its units. A count, such as of devices, needs none beside its name."""
        units = self.attrs.get("units", "1").removeprefix("money").removeprefix("1")
        if self.is_count or units == self.name or text in ("inf", "-") or units.endswith("^2"):
            return text
        if text == "1" and grammar.is_plural(units):
            units = grammar.singular(units)
        return f"{text} {units.replace('/', ' per ').strip()}".rstrip()

    def value(self, value: Any, digits: int = DIGITS) -> str:
        """A computed value with its units."""
        if self.attrs.get("type") == "bool" and value in (0, 1):
            return number(bool(value))
        return value if isinstance(value, str) else self.amount(rounded(value, self.attrs, digits))

    def choice(self, value: Any) -> str:
        """A parameter's value in full, such as `400 machines`, `an MTTR of 24 h` or `mttr = 24 h`."""
        if isinstance(value, str):
            return f'the {self.label} "{value}"' if self.label else f"{self.name} = {value}"
        if not self.label and isinstance(value, int):
            return f"{self.name} = {number(value)}"
        if self.label == "time" and value == math.inf:
            return "the long run"
        return self.phrase(in_full(value, self.attrs))

    def outcome(self, value: Any, digits: int = DIGITS) -> str:
        """A computed value, such as `47 spares`, `a loss of 222 USD per h` or `cost is 20`."""
        if not self.label:
            return f"{self.name} is {self.value(value, digits)}"
        if self.attrs.get("type") == "bool" and value in (0, 1):
            return self.label if value else f"no {self.label}"
        return self.phrase(rounded(value, self.attrs, digits))

    def phrase(self, text: str, qualifier: str = "") -> str:
        """The label with a written number or range. A qualifier is such as `at least `."""
        if not self.label:
            return f"{self.name} = {self.amount(text)}"
        if text == "-":
            return f"an unknown {self.noun}"
        if text == "inf":
            return f"unlimited {self.label}" if self.is_count else f"an infinite {self.label}"
        if self.is_count:
            return f"{qualifier}{text} {grammar.singular(self.label) if text == '1' else self.label}"
        if text.endswith("%") and grammar.has_complement(self.label):
            return qualifier + grammar.with_article(f"{text} {self.label}")
        named = self.label if grammar.is_plural(self.label) else grammar.with_article(self.label)
        return f"{named} of {qualifier}{self.amount(text)}"


def value_of(array: xr.DataArray, digits: int = DIGITS) -> str:
    return Term.of(array).value(array.values.item(), digits)


def has_labels(point: xr.Dataset | xr.DataArray, names: Iterable[Hashable]) -> bool:
    return any(point[name].attrs.get("label") for name in names)


def choices(point: xr.Dataset | xr.DataArray, names: Iterable[Hashable], suffix: str = "") -> list[str]:
    """Each parameter with its value, which is read from the variable `name + suffix`."""
    arrays = {name: point[f"{name}{suffix}"] for name in names}
    return [Term.of(array, name).choice(array.values.item()) for name, array in arrays.items()]


def where(point: xr.Dataset | xr.DataArray, dims: Sequence[Hashable]) -> str:
    """Such as `for 400 machines`, or without labels `at machines = 400`."""
    return f"{'for' if has_labels(point, dims) else 'at'} {listing(choices(point, dims))}"


def sentence_at(point: xr.Dataset | xr.DataArray, dims: Sequence[Hashable], sentence: str) -> str:
    """A sentence that opens with the grid point that it is about, if there are several."""
    return grammar.capitalized(f"{where(point, dims)}, {sentence}" if dims else sentence)


def constraints_in_words(point: xr.Dataset, text: str) -> str:
    """`availability >= 0.96` as `an availability of at least 96%`. Any other form stays as it was written."""
    worded = []
    for limit in _limits(point, text):
        term = Term.of(point[limit["name"]])
        if not term.label:
            return text
        if unit := limit["unit"]:
            term, written = Term(term.name, {"label": term.label}), limit["limit"] + unit
        else:
            written = in_full(float(limit["limit"]), term.attrs)
        worded.append(term.phrase(written, f"{_SIGNS[limit['sign']]} "))
    return listing(worded) or text


def digits_beside_limit(point: xr.Dataset, name: str, constraints: Iterable[str]) -> int:
    """Enough digits that an output does not look equal to a limit that it breaks."""
    limits = [
        float(limit["limit"]) / (100 if limit["unit"] else 1)
        for text in constraints
        for limit in _limits(point, text)
        if limit["name"] == name and (limit["unit"] or "%").strip() == "%"
    ]
    return digits_to_tell_apart([point[name].item(), *limits], point[name].attrs, _MAX_DIGITS_NEAR_LIMIT)


def _limits(point: xr.Dataset, text: str) -> list[re.Match[str]]:
    """The constraints in a text, if each holds one of the point's variables to a number."""
    matches = [_LIMIT.fullmatch(part) for part in re.split(r"[,;] | and ", text)]
    limits = [match for match in matches if match and match["name"] in point.variables]
    return limits if len(limits) == len(matches) else []
