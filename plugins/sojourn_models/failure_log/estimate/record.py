"""The figures of a fit, as plain data."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class FitRecord:
    """The keys of `sojourn fit --json`, which `Fit` documents. The presenters read only these."""

    outages: int
    failure_rate: float
    mttr: float
    repair_cv: float
    burst: float
    spares: int
    spares_decided_by: str
    incident_size: float
    intervals: dict[str, list[float]]
    mtbf: float
    machines: int
    probability: float
    time_unit: str
    log: str
    format: str
    columns: dict[str, str]
    window: dict[str, Any]
    counts: dict[str, int]
    dropped: dict[str, int]
    backtest: list[dict[str, Any]]
    second_half: list[dict[str, Any]] | None
    halves_agree: bool | None
    notes: list[str]
    warnings: list[str]
