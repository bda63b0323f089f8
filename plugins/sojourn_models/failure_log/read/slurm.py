"""Slurm's `sacctmgr show event`: in aligned columns, or with `-P` or `-p` between bars."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sojourn import InputError, InputFile
from sojourn_models.failure_log.read.exports import has_columns, head, read_table
from sojourn_models.fleet.log.reading.column_table import ColumnTable, LogTable

_DEFAULT_COLUMNS = ["cluster", "node_name", "time_start", "time_end", "state", "reason", "user"]
_DATE = r"\d{4}-\d\d-\d\dT[\d:]{8}"
# With `-n` there is no header. Slurm quotes nothing, so a reason may hold bars.
_DEFAULT_ROW = re.compile(rf"([^|]*)\|([^|]*)\|({_DATE})\|({_DATE}|Unknown)\|([^|]*)\|(.*)\|([^|]*)")


def recognizes(file: InputFile) -> bool:
    return _lacks_header(file) or has_columns(file, ["NodeName"], ["TimeStart"])


def read(file: InputFile) -> dict[str, Any]:
    """The events of nodes. Slurm records those of the whole cluster, and power saving, in the same table."""
    table = _table_without_header(file) if _lacks_header(file) else read_table(file)
    if (is_cut := _matches(table, "node_name", r".*\+$")).any():
        raise InputError(
            f"sacctmgr cut the name {table.texts('node_name')[is_cut.argmax()]!r:.60} short, so its nodes "
            "cannot be told apart; export again with sacctmgr -P",
            line=int(table.lines[is_cut.argmax()]),
        )
    no_outages = {
        "an event of the whole cluster": _matches(table, "node_name", "$"),
        "powered down to save power": _matches(table, "reason", "powered down"),
        "not yet in service (state FUTURE)": _matches(table, "state", "futu?r"),
    }
    keep, dropped = np.ones(len(table), bool), {}
    for reason, matches in no_outages.items():
        dropped[reason] = int((keep & matches).sum())
        keep &= ~matches
    table = table.rows(keep)
    warnings = []
    if "reason" not in table.columns:
        warnings.append("without the column Reason, a node that slept to save power was taken as down")
    data = {"columns": table, "dropped": dropped, "warnings": warnings}
    return data | _with_cluster_in_name(table) if "cluster" in table.columns else data


def _matches(table: LogTable, column: str, pattern: str) -> np.ndarray:
    """A mask of the rows whose cell begins with a pattern."""
    if column not in table.columns:
        return np.zeros(len(table), bool)
    codes, cells = table.labels(column)
    matches: np.ndarray = np.array([bool(re.match(pattern, cell, re.IGNORECASE)) for cell in cells], bool)
    return matches[codes]


def _with_cluster_in_name(table: LogTable) -> dict[str, Any]:
    """Two clusters may each have a `node01`."""
    if len(set(map(str.casefold, table.labels("cluster")[1]))) < 2:
        return {}
    columns = {name: table.texts(name) for name in table.columns}
    columns["cluster_node"] = list(map("/".join, zip(columns["cluster"], columns["node_name"], strict=True)))
    return {"columns": columns, "lines": table.lines, "roles": {"node": "cluster_node"}}


def _lacks_header(file: InputFile) -> bool:
    return bool(_DEFAULT_ROW.fullmatch(head(file).lstrip().partition("\n")[0].strip()))


def _table_without_header(file: InputFile) -> ColumnTable:
    lines = {number: line.strip() for number, line in enumerate(file.text().split("\n"), 1) if line.strip()}
    # `-p` ends every line in a bar, and `-P` only a line with no user.
    ends_in_bar = all(
        line.endswith("|") and line.count("|") >= len(_DEFAULT_COLUMNS) for line in lines.values()
    )
    rows = []
    for number, line in lines.items():
        if not (row := _DEFAULT_ROW.fullmatch(line[:-1] if ends_in_bar else line)):
            raise InputError("expected sacctmgr's seven default columns; export with the header", line=number)
        rows.append(row.groups())
    return ColumnTable(pd.DataFrame(rows, columns=_DEFAULT_COLUMNS), np.array(list(lines)))
