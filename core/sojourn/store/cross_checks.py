"""A model's cross-checks, as an attribute of the stored grid."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

_ATTRIBUTE = "cross_checks"


@dataclass(frozen=True)
class CrossCheck:
    """What a model says of one design. `point` is its flat index in `best`, or without a search the grid."""

    point: int
    sentences: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def cross_check_attrs(checks: Iterable[CrossCheck]) -> dict[str, str]:
    records = [asdict(check) for check in checks]
    return {_ATTRIBUTE: json.dumps(records)} if records else {}


def stored_cross_checks(attrs: Mapping[Any, Any]) -> list[CrossCheck]:
    records = json.loads(attrs.get(_ATTRIBUTE, "[]"))
    return [CrossCheck(r["point"], tuple(r["sentences"]), tuple(r["warnings"])) for r in records]
