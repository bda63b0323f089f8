"""The logs that particular tools export, each as the plain data that `docs/log-files.md` describes.

A table of no particular tool needs no reader: `fleet.log.reading` finds its columns by their names.
"""

from importlib import import_module

from sojourn import Reader


def _reader(name: str, module: str) -> Reader:
    # The readers import pandas, which `sojourn --help` must not wait for.
    return Reader(
        "log",
        name,
        lambda file: import_module(f"{__name__}.{module}").recognizes(file),
        lambda file: import_module(f"{__name__}.{module}").read(file),
    )


READERS = (
    _reader("Prometheus samples", "prometheus"),
    _reader("Google machine events", "google"),
    _reader("Slurm events", "slurm"),
    _reader("Zabbix problems", "zabbix"),
    _reader("ServiceNow incidents", "servicenow"),
)
