"""ServiceNow's incidents: a list exported with the fields' names or labels, or the Table API's JSON."""

from typing import Any

import numpy as np

from sojourn import InputFile, Table
from sojourn_models.failure_log.read.exports import find_column, has_columns, read_table


def _spellings(*fields: str) -> list[str]:
    """A database view prefixes a field, and the API may nest its value. Only `value` is in UTC and ISO."""
    suffixes = ("", "_value", "_display_value")
    return [prefix + field + suffix for field in fields for prefix in ("", "inc_") for suffix in suffixes]


_ITEM = ["cmdb_ci_name", "cmdb_ci_display_value", *_spellings("cmdb_ci", "configuration_item")]
_OPENED = _spellings("opened_at", "opened", "sys_created_on", "created")
_RESOLVED = _spellings("resolved_at", "resolved", "u_resolved")
_CLOSED = _spellings("closed_at", "closed")
_STATE = _spellings("state", "incident_state")
_CANCELED = {"canceled", "cancelled", "8"}


def recognizes(file: InputFile) -> bool:
    return has_columns(file, _ITEM, _OPENED, _RESOLVED + _CLOSED)


def read(file: InputFile) -> dict[str, Any]:
    """An outage ends when its incident is resolved. The incident is closed days later, by a timer."""
    table = read_table(file)
    is_canceled = np.zeros(len(table), bool)
    if state := find_column(table, _STATE):
        is_canceled = np.array([cell.casefold() in _CANCELED for cell in table.texts(state)], bool)
    table = table.rows(~is_canceled)
    columns = {name: table.texts(name) for name in table.columns}
    resolved, closed = find_column(table, _RESOLVED), find_column(table, _CLOSED)
    warnings = []
    if resolved is None:
        warnings.append(
            "the export has no resolved_at, so outages end when their incidents were closed, "
            "which is often days later"
        )
    elif closed and (unresolved := _fill_blanks(columns[resolved], columns[closed])):
        warnings.append(f"{unresolved} incidents were closed and never resolved, and were taken to end then")
    roles = {"node": _item_column(table), "start": find_column(table, _OPENED), "end": resolved or closed}
    return {
        "columns": columns,
        "lines": table.lines,
        "roles": roles,
        "dropped": {"a canceled incident": int(is_canceled.sum())},
        "warnings": warnings,
    }


def _item_column(table: Table) -> str | None:
    """In JSON, an incident with no item has a blank `cmdb_ci`, and the others `cmdb_ci.value`."""
    present = [column for name in _ITEM if (column := find_column(table, [name]))]
    if host := find_column(table, ["node", "host", "hostname", "server", "machine"]):
        return host  # The item may then be a service.
    return next((column for column in present if any(table.texts(column))), present[0])


def _fill_blanks(cells: list[str], substitutes: list[str]) -> int:
    """In place. Returns how many were filled."""
    rows = [row for row, cell in enumerate(cells) if not cell and any(map(str.isdigit, substitutes[row]))]
    for row in rows:
        cells[row] = substitutes[row]
    return len(rows)
