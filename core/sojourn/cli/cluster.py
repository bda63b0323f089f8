"""`sojourn cluster check`."""

import json
from typing import Annotated, Any

import typer

from sojourn.errors import InputError

app = typer.Typer(help="Try a cluster before a study needs it.", no_args_is_help=True)


@app.command()
def check(
    cluster: Annotated[
        str, typer.Argument(metavar="FILE_OR_ADDRESS", help="A cluster file, or a scheduler's address.")
    ] = "dask_cluster.yaml",
    script: Annotated[
        bool, typer.Option("--script", help="Print a queue's job script; submit nothing.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Start a cluster, confirm that its workers have this machine's versions and plugins, and stop it."""
    from sojourn.cluster import checking

    if script:
        text = checking.script_of(cluster)
        print(json.dumps({"script": text}) if as_json else text.rstrip("\n"))
        return
    report = checking.check(cluster)
    print(json.dumps(report, indent=2) if as_json else "\n".join(_lines(report)))
    if report["problems"]:
        raise InputError(f"the cluster is not ready: {'; '.join(report['problems'])}")


def _lines(report: dict[str, Any]) -> list[str]:
    lines = [f"Scheduler {report['scheduler']} ({report['kind']})"]
    for worker in report["workers"]:
        verdict = "; ".join(worker["differences"] + worker["remarks"]) or "same versions and plugins"
        lines.append(f"  {worker['address']}  {_counted(worker['threads'], 'thread')}  {verdict}")
    if not report["problems"]:
        workers, here = _counted(len(report["workers"]), "worker"), report["here"]
        lines.append(f"Ready: {workers} with Sojourn {here['sojourn']} and {', '.join(here['models'])}.")
    return lines


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
