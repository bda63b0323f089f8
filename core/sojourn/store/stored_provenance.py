"""The attributes that `provenance.py` writes, read back as typed values for the report.

Nothing here is part of the stable interface.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sojourn.store.steps import StoredStep, called_models, stored_steps

Label = str | float | None
"""One value of a parameter. JSON has no infinity, so that is the text `inf`."""


@dataclass(frozen=True)
class StoredRange:
    low: float
    high: float
    log: bool


@dataclass(frozen=True)
class StoredExpression:
    text: str


@dataclass(frozen=True)
class AbridgedList:
    """A list that was too long to store whole."""

    first: Label
    last: Label
    count: int


StoredValues = tuple[Label, ...] | StoredRange | StoredExpression | AbridgedList
"""What a study says of one parameter. A single value is a tuple of one."""


@dataclass(frozen=True)
class StoredInput:
    """A parameter's meaning and units, whether the study gave it a value, or what else supplied one."""

    long_name: str
    units: str
    given: bool
    supplier: str = ""

    @property
    def attrs(self) -> dict[str, str]:
        return {"long_name": self.long_name, "units": self.units}


@dataclass(frozen=True)
class ResolvedStudy:
    """A study with its defaults filled in, its units converted and its ranges written out.

    Attributes
    ----------
    cases
        For each case, its `name` and the parameters that it sets.
    searched
        The values that each decision variable may take.
    keywords
        The keywords with which each file was read, by its label.
    """

    parameters: Mapping[str, StoredValues]
    cases: tuple[Mapping[str, Label], ...]
    searched: Mapping[str, StoredValues]
    uncertain: Mapping[str, StoredRange]
    keywords: Mapping[str, Mapping[str, str]]

    @classmethod
    def from_json(cls, text: str) -> "ResolvedStudy":
        stored = json.loads(text)
        searched = stored.get("optimize", {}).get("over", {})
        return cls(
            parameters={name: _values(values) for name, values in stored.get("parameters", {}).items()},
            cases=tuple(stored.get("cases", ())),
            searched={name: _values(values) for name, values in searched.items()},
            uncertain={name: _range(ends) for name, ends in stored.get("uncertain", {}).items()},
            keywords=stored.get("keywords", {}),
        )


@dataclass(frozen=True)
class Provenance:
    """How a result was made.

    Attributes
    ----------
    question
        The comment that opens the study's file.
    created
        When the study first ran, in ISO 8601.
    versions
        The version of each package in the last run.
    files
        The SHA-256 of each input file.
    steps
        The steps and derived names of a study of several models. Otherwise it is empty.
    """

    name: str
    question: str
    created: str
    model: str
    model_version: str
    model_summary: str
    assumptions: tuple[str, ...]
    study: ResolvedStudy
    inputs: Mapping[str, StoredInput]
    versions: Mapping[str, str]
    seeds: Mapping[str, int]
    files: Mapping[str, str]
    steps: tuple[StoredStep, ...]
    called_models: Mapping[str, str]

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> "Provenance":
        return cls(
            name=attrs["name"],
            question=attrs["question"],
            created=attrs["created"],
            model=attrs["model"],
            model_version=attrs["model_version"],
            model_summary=attrs["model_summary"],
            assumptions=tuple(json.loads(attrs["assumptions"])),
            study=ResolvedStudy.from_json(attrs["study"]),
            inputs={name: StoredInput(**fields) for name, fields in json.loads(attrs["inputs"]).items()},
            versions=json.loads(attrs["versions"]),
            seeds=json.loads(attrs["seeds"]),
            files=json.loads(attrs["files"]),
            steps=stored_steps(attrs),
            called_models=called_models(attrs),
        )


def _values(stored: Any) -> StoredValues:
    match stored:
        case {"expr": text}:
            return StoredExpression(text)
        case {"from": _, "to": _, "log": _}:
            return _range(stored)
        case {"first": first, "last": last, "count": count}:
            return AbridgedList(first, last, count)
        case list():
            return tuple(stored)
        case _:
            return (stored,)


def _range(stored: Mapping[str, Any]) -> StoredRange:
    return StoredRange(stored["from"], stored["to"], stored["log"])
