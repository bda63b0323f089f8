"""Repairs the file of an Optuna journal, which Optuna cannot read if any line is damaged.

A line is one record. Studies are numbered in the order of the records that create them, so the loss
of one would give every later study the trials of another. The studies are therefore numbered anew.
A trial that is lost is evaluated again when the search is replayed.
"""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

from sojourn.atomic import atomic_write

_Record = dict[str, Any]
_RECORD_START = b'{"op_code"'
_CREATE_STUDY = 0


def repair_journal(path: Path, directions: list[int]) -> None:
    """Drop the damaged lines. `directions` are those of each study, as Optuna stores them."""
    if not path.exists():
        return
    content = path.read_bytes()
    records = [record for line in content.splitlines() for record in _records(line)]
    created, others = _by_study(records)
    numbered_in_order = list(created) == list(range(len(created))) and others.keys() <= created.keys()
    if None not in records and numbered_in_order and content.endswith(b"\n"):
        return
    kept: list[_Record] = []
    identified = sorted({*created, *(study for study in others if any(map(_names_point, others[study])))})
    for number, study in enumerate(identified):
        name = f"repaired {len(content)}-{study}"
        stand_in = {"op_code": _CREATE_STUDY, "worker_id": "", "study_name": name, "directions": directions}
        kept += [created.get(study, stand_in), *(record | {"study_id": number} for record in others[study])]
    with atomic_write(path) as partial:
        partial.write_bytes(b"".join(json.dumps(r, separators=(",", ":")).encode() + b"\n" for r in kept))


def _records(line: bytes) -> list[_Record | None]:
    """None stands for damage. A line that lost its end may have the next one joined to it."""
    if (record := _parsed(line)) is not None:
        return [record]
    return [None, _parsed(line[max(line.rfind(_RECORD_START), 0) :])]


def _parsed(text: bytes) -> _Record | None:
    try:
        record = json.loads(text)
    except ValueError:
        return None
    return record if isinstance(record, dict) and "op_code" in record else None


def _by_study(records: list[_Record | None]) -> tuple[dict[int, _Record], dict[int, list[_Record]]]:
    """By a study's number: the record that creates it, where that is certain, and its other records."""
    created: dict[int, _Record] = {}
    others: dict[int, list[_Record]] = defaultdict(list)
    none_lost = True
    for record, following in zip(records, [*records[1:], None], strict=False):
        if record is None:
            none_lost = False
        elif record["op_code"] != _CREATE_STUDY:
            if "study_id" in record:
                others[record["study_id"]].append(record)
                none_lost &= record["study_id"] in created
        elif following and _names_point(following):
            created.setdefault(following["study_id"], record)
        elif none_lost:
            created[len(created)] = record
    return created, others


def _names_point(record: _Record) -> bool:
    """Whether it says which grid point a study is for. That record follows the one that creates it."""
    return "point" in record.get("user_attr", ())
