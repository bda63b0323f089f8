"""The command `sojourn fit`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from sojourn import InputError, InputFile
from sojourn_models.writing import check_targets, print_text, user_path


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def fit(
    log: Annotated[
        Path,
        typer.Argument(
            metavar="LOG", help="A table, or an export of Slurm, Zabbix, ServiceNow or Prometheus."
        ),
    ],
    machines: Annotated[
        int, typer.Option(metavar="N", help="The whole fleet, with machines that never failed.")
    ],
    probability: Annotated[
        float, typer.Option(metavar="P", help="Share of the time that spares must cover.")
    ] = 0.99,
    time_unit: Annotated[str, typer.Option(metavar="UNIT", help="Unit of the answers.")] = "h",
    node: Annotated[str | None, _option("COLUMN", "The machine's name.")] = None,
    start: Annotated[str | None, _option("COLUMN", "When an outage starts.")] = None,
    end: Annotated[str | None, _option("COLUMN", "When it ends; blank if still open.")] = None,
    duration: Annotated[str | None, _option("COLUMN", "How long it lasts, in place of --end.")] = None,
    time: Annotated[str | None, _option("COLUMN", "In a log of events: when.")] = None,
    event: Annotated[str | None, _option("COLUMN", "In a log of events: what happened.")] = None,
    down: Annotated[list[str] | None, _option("EVENT", "An event that starts a fault; repeatable.")] = None,
    up: Annotated[list[str] | None, _option("EVENT", "An event that ends one; repeatable.")] = None,
    where: Annotated[
        list[str] | None, _option("COLUMN=VALUE", "Keep these rows; * is any text; repeatable.")
    ] = None,
    since: Annotated[str | None, _option("TIME", "Start of the window; else the first event.")] = None,
    until: Annotated[str | None, _option("TIME", "End of the window; else the last event.")] = None,
    log_unit: Annotated[str | None, _option("UNIT", "Unit of plain numbers: s, min, h, d.")] = None,
    date_order: Annotated[str | None, _option("ORDER", "dmy, mdy or ymd, for 03/04/2025.")] = None,
    encoding: Annotated[str | None, _option("NAME", "Code page, such as cp1251.")] = None,
    decimal: Annotated[str | None, _option("MARK", "Decimal mark: . or ,")] = None,
    sheet: Annotated[str | None, _option("NAME", "Sheet of a workbook.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    study: Annotated[Path | None, _option("FILE", "Write a study that uses the log.")] = None,
    job_study: Annotated[
        Path | None, _option("FILE", "Write a study of a training job on this fleet.")
    ] = None,
    plot: Annotated[Path | None, _option("FILE.html", "Plot machines down against the spares.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace those files.")] = False,
) -> None:
    """Estimate rates and spares from a failure log, and backtest them."""
    from sojourn_models.failure_log import fitting

    targets = [user_path(path) for path in (study, job_study, plot) if path]
    if len({path.resolve() for path in (user_path(log), *targets)}) <= len(targets):
        raise InputError("the log, --job-study, --study and --plot must be different files")
    check_targets(targets, plot, force)
    fitted = fitting.fit(
        InputFile(log, encoding, decimal, sheet),
        machines,
        node=node,
        start=start,
        end=end,
        duration=duration,
        time=time,
        event=event,
        down=down or (),
        up=up or (),
        where=_parse_where(where or []),
        log_unit=log_unit,
        date_order=date_order,
        since=since,
        until=until,
        probability=probability,
        time_unit=time_unit,
    )
    writers = (study, fitted.write_study), (job_study, fitted.write_job_study), (plot, fitted.write_plot)
    for target, write in writers:
        if target:
            write(target, force=force)
            typer.echo(f"Wrote {target}", err=True)
    text = json.dumps(fitted.to_dict(), indent=2, allow_nan=False) if as_json else str(fitted)
    print_text(text)


def _parse_where(where: list[str]) -> dict[str, list[str]]:
    """Values given for one column are alternatives."""
    conditions: dict[str, list[str]] = {}
    for condition in where:
        column, equals, value = condition.partition("=")
        if not equals or column.endswith(("!", "<", ">")):
            raise InputError(f"expected COLUMN=VALUE, but got {condition!r}", key="--where")
        conditions.setdefault(column.strip().lower(), []).append(value)
    return conditions
