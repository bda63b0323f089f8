"""`Fit`, the result of `fit`."""

import math
from dataclasses import dataclass, field, fields
from os import PathLike
from typing import Any

from sojourn_models.failure_log.estimate.record import FitRecord
from sojourn_models.failure_log.present.plot import plot_page
from sojourn_models.failure_log.present.study import job_study_text, study_text
from sojourn_models.failure_log.present.summary import summary
from sojourn_models.fleet.log.reading.log import FailureLog
from sojourn_models.writing import user_path, write_file


@dataclass(frozen=True, kw_only=True)
class Fit(FitRecord):
    """The rates estimated from a failure log, the spares that they imply, and a backtest of those.

    `fit` makes it. The attributes are the keys of ``sojourn fit --json``, and ``str`` gives the command's
    text. Times and rates are in `time_unit`.

    Attributes
    ----------
    outages : int
        The outages in the window, after each machine's overlapping faults are merged.
    failure_rate : float
        The outages that start in the window, over the machines' working time.
    mttr : float
        The mean length of an outage. It includes any wait for staff and parts.
    repair_cv : float
        The coefficient of variation of that length, by the Kaplan-Meier estimator; 1 is exponential.
    burst : float
        The machines an incident at which ``repair_modes`` has the log's variance of the number down; 1 is
        independent failures.
    spares : int
        The fewest spares that are enough for the share `probability` of the time: by the burst model, but
        never fewer than the log itself needed, nor more than `machines`.
    spares_decided_by : {"model", "record"}
        Whether `spares` is the burst model's figure, or the greater one that the log needed.
    incident_size : float
        The outages over the moments at which they begin, where a start within a minute of the one before
        joins its moment. It is at most `burst`.
    intervals : dict
        The 95% confidence interval ``[low, high]`` of each of `failure_rate`, `mttr`, `repair_cv` and
        `burst`. An end that the log does not bound is infinite.
    mtbf : float
        The mean working time of one machine between failures, ``1 / failure_rate``.
    machines : int
        The size of the fleet, as given.
    probability : float
        The share of the time that `spares` must cover, as given.
    time_unit : str
        The unit of time, as given.
    log : str
        The path of the log.
    format : str
        The name of the format that the log was read as, or "table".
    columns : dict
        The column that was read for each role, such as node, start and end, or node, time and event.
    window : dict
        The observation window: ``since`` and ``until`` as text, and its ``length``.
    counts : dict
        What became of the log's ``rows``: how many were ``filtered``, ``incomplete`` or ``merged``; how many
        outages were ``outside_window``, ``open_at_start`` or ``open_at_end``; and the ``machines_seen``.
    dropped : dict
        The number of filtered or incomplete rows for each reason.
    backtest : list of dict
        A row for each ``probability``: 0.9, 0.95, 0.99 and the given one. Under ``independent``, ``burst``
        and ``observed`` it has that method's ``spares``, and the share of the time they were ``exceeded``.
    second_half : list of dict or None
        The same rows out of sample: fitted on the first half of the window, and scored on the second. None
        if a half has too few outages.
    halves_agree : bool or None
        Whether the two halves give the same estimates, within sampling error or 10%. None as above.
    notes : list of str
        Remarks on how to read the estimates.
    warnings : list of str
        Reasons not to trust this fit.

    Examples
    --------
    >>> from sojourn_models.failure_log import fit
    >>> fitted = fit("studies/data/outages.csv", machines=256, since="2025-01-01", until="2026-01-01")
    >>> round(fitted.burst, 1), [round(end, 1) for end in fitted.intervals["burst"]]
    (3.4, [2.3, 6.1])

    At 99%, a model of independent failures would have bought too few spares:

    >>> row = fitted.backtest[-1]
    >>> for method in ("independent", "burst", "observed"):
    ...     print(method, row[method]["spares"], f"{row[method]['exceeded']:.2%}")
    independent 9 7.65%
    burst 16 0.75%
    observed 15 0.86%
    """

    _failure_log: FailureLog = field(repr=False, compare=False)
    _log_parameter: dict[str, Any] = field(repr=False, compare=False)

    def __str__(self) -> str:
        return summary(self)

    def to_dict(self) -> dict[str, Any]:
        """Give the attributes as plain data, as ``sojourn fit --json`` prints them.

        Returns
        -------
        dict
            It is valid for strict JSON: the infinite end of an interval is None.

        Examples
        --------
        >>> import json
        >>> from sojourn_models.failure_log import fit
        >>> print(json.dumps(fit("studies/data/outages.csv", machines=256).to_dict(), indent=2))
        {
          "outages": 438,
          "failure_rate": 0.000...
        }
        """
        data = {key.name: getattr(self, key.name) for key in fields(FitRecord)}
        bounded = {
            name: [end if math.isfinite(end) else None for end in ends]
            for name, ends in self.intervals.items()
        }
        return data | {"intervals": bounded}

    def write_study(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write a study of repair slots and spares.

        It takes its rates from the log, which it names by a path, so its designs are replayed on that log.

        Parameters
        ----------
        path : str or path
            The YAML file to write. Missing folders are made.
        force : bool, default False
            Whether to replace a file that exists.

        Raises
        ------
        sojourn.InputError
            If the file exists and `force` is false, or it cannot be written.

        Examples
        --------
        >>> import sojourn
        >>> from sojourn_models.failure_log import fit
        >>> fitted = fit("studies/data/outages.csv", machines=256, since="2025-01-01", until="2026-01-01")
        >>> fitted.write_study("fleet.yaml")
        >>> sojourn.run("fleet.yaml").grid.spares.sel(probability=0.99, devices=[5, 8, 19]).values
        array([42., 23., 16.])
        """
        file = user_path(path)
        write_file(file, study_text(self, self._log_parameter, file.parent), force)

    def write_job_study(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write a `training_job` study: the spares and the checkpoint interval for a job on this fleet.

        Its times to save and to restart are assumptions, marked for you to replace.

        Parameters
        ----------
        path : str or path
            The YAML file to write. Missing folders are made.
        force : bool, default False
            Whether to replace a file that exists.

        Raises
        ------
        sojourn.InputError
            If the file exists and `force` is false, or it cannot be written.

        Examples
        --------
        >>> import sojourn
        >>> from sojourn_models.failure_log import fit
        >>> fitted = fit("studies/data/outages.csv", machines=256, since="2025-01-01", until="2026-01-01")
        >>> fitted.write_job_study("job.yaml")
        >>> sojourn.run("job.yaml").best.proven.item()
        True
        """
        file = user_path(path)
        write_file(file, job_study_text(self, self._log_parameter, file.parent), force)

    def write_plot(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write a self-contained page that plots the machines down over time against the spares.

        Parameters
        ----------
        path : str or path
            The HTML file to write. Missing folders are made.
        force : bool, default False
            Whether to replace a file that exists.

        Raises
        ------
        sojourn.InputError
            If the file exists and `force` is false, or it cannot be written.

        Examples
        --------
        >>> from pathlib import Path
        >>> from sojourn_models.failure_log import fit
        >>> fit("studies/data/outages.csv", machines=256).write_plot("down.html")
        >>> "16 spares of 256 machines" in Path("down.html").read_text(encoding="utf-8")
        True
        """
        write_file(user_path(path), plot_page(self, self._failure_log), force)
