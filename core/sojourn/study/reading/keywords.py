"""The keywords of a structure, which stand beside `file`, as in `{file: outages.csv, machines: 256}`."""

import numbers
import warnings
from collections.abc import Mapping
from typing import Any

from sojourn.errors import SojournWarning
from sojourn.plugin.declaration import Parameter, own_name
from sojourn.study.grid.settings import file_label, names_file


def with_shared_keywords(structure: Parameter, raw: Any, siblings: Mapping[str, Any]) -> Any:
    """`raw`, where a keyword that it lacks but would supply takes the one number that `siblings` give it."""
    if not structure.keywords:
        return raw
    if isinstance(raw, list | tuple):
        return [with_shared_keywords(structure, item, siblings) for item in raw]
    if not names_file(raw):
        return raw
    written = dict(raw) if isinstance(raw, Mapping) else {"file": raw}
    for supplied in structure.supplies:
        name, value = own_name(supplied), siblings.get(supplied)
        if name in structure.keywords and name not in written and isinstance(value, numbers.Real):
            written[name] = value
            warnings.warn(
                f"{structure.name} does not give its own {name}, so the study's {value} is taken. If that is "
                f"wrong, write {own_name(structure.name)}: {{file: {file_label(raw)}, {name}: ...}}",
                SojournWarning,
                stacklevel=2,
            )
    return written
