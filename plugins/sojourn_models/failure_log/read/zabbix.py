"""Zabbix's list of problems, from Monitoring > Problems > Export to CSV."""

from typing import Any

from sojourn import InputFile
from sojourn_models.failure_log.read.exports import find_column, has_columns, read_table


def recognizes(file: InputFile) -> bool:
    return has_columns(file, ["Recovery time"], ["Time"], ["Host"], ["Problem", "Severity"])


def read(file: InputFile) -> dict[str, Any]:
    """A row is a whole problem. Its status is the one at the export, so it is no event at its `Time`."""
    table = read_table(file)
    names = {"node": "Host", "start": "Time", "end": "Recovery time", "cause": "Problem"}
    roles = {role: column for role, name in names.items() if (column := find_column(table, [name]))}
    return {"columns": table, "roles": roles}
