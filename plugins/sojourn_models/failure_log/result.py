"""The answer of `fit`."""

import math
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any

from sojourn import InputError
from sojourn_models.failure_log.estimate.record import FitRecord
from sojourn_models.failure_log.present.plot import plot_page
from sojourn_models.failure_log.present.study import study_text
from sojourn_models.failure_log.present.summary import summary
from sojourn_models.failure_log.read.log import Log


@dataclass(frozen=True, kw_only=True)
class Fit(FitRecord):
    """What a log says. The attributes are the keys of `sojourn fit --json`, and `str` gives its text."""

    _source: Log = field(repr=False, compare=False)

    def __str__(self) -> str:
        return summary(self)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with None for the end of an interval that the log does not bound."""
        data = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        bounded = {
            name: [end if math.isfinite(end) else None for end in ends]
            for name, ends in self.intervals.items()
        }
        return data | {"intervals": bounded}

    def write_study(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write a study of repair slots and spares for this fleet. Only `force` replaces a file."""
        _write(Path(path), study_text(self), force)

    def write_plot(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write a self-contained HTML page of the machines down over time. Only `force` replaces a file."""
        _write(Path(path), plot_page(self, self._source), force)


def check_target(path: Path, force: bool) -> None:
    if path.is_dir():
        raise InputError("this is a folder; name a file to write", file=path)
    if path.exists() and not force:
        raise InputError("this file exists; choose another name, or replace it with --force", file=path)


def _write(path: Path, text: str, force: bool) -> None:
    try:
        check_target(path, force)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w" if force else "x", encoding="utf-8", errors="backslashreplace") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write the file: {error.strerror}", file=path) from None
