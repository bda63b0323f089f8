"""Prometheus's samples of `up`: from the HTTP API, from `promtool query range`, or from a Grafana panel."""

import csv
import json
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sojourn import InputError, InputFile
from sojourn_models.failure_log.read.exports import head
from sojourn_models.fleet.log.reading.columns import EXPECTED_COLUMNS

_JSON = re.compile(
    r'\s*[\[{].*?(?:"resultType"\s*:|"errorType"\s*:|"metric"\s*:\s*\{.*"values"\s*:)', re.DOTALL
)
_PROMTOOL_SERIES = re.compile(r"^(.*\}|\w+) =>\s*$", re.MULTILINE)
_PROMTOOL_SAMPLE = re.compile(r"\s*(\S+) @\[([\d.]+)\]\s*")
_GRAFANA = re.compile(
    r'\s*(?:sep=.\s+)?(?P<header> *"?time"? *(?P<separator>[,;\t]).*)\s+'
    r'[^,;\t\n]+(?:(?P=separator) *"?(?:[01](?:\.0+)?|nan|null)?"?){2,} *\n',
    re.IGNORECASE,
)
_LABEL = re.compile(r'(\w+)="((?:[^"\\]|\\.)*)"')
_HOST_LABELS = ("node", "nodename", "hostname", "host", "instance")
_UP_METRIC = re.compile(r"|(?:\w+[_:])?up|\w+_success")


class TimeSeries(NamedTuple):
    labels: dict[str, str]
    times: np.ndarray
    values: np.ndarray


def recognizes(file: InputFile) -> bool:
    beginning = head(file)
    return bool(_JSON.match(beginning) or _is_promtool(beginning) or _is_grafana(beginning))


def read(file: InputFile) -> dict[str, Any]:
    """A row for each sample, with its series' labels as further columns."""
    beginning = head(file)
    parse = (
        _from_json if _JSON.match(beginning) else _from_promtool if _is_promtool(beginning) else _from_grafana
    )
    series = parse(file.text())
    if not series:
        raise InputError("the query found no series")
    index = np.repeat(np.arange(len(series)), [len(each.times) for each in series])

    def column(cells: list[str]) -> pd.Categorical:
        return pd.Categorical(cells)[index]

    # An alert has the value 1 while its machine is down, and no sample otherwise.
    metrics = [each.labels.get("__name__", "") for each in series]
    values = [
        np.full(len(each.values), "0") if metric == "ALERTS" else each.values
        for each, metric in zip(series, metrics, strict=True)
    ]
    times = np.concatenate([each.times for each in series])
    columns = {
        "machine": column(_machine_names(series)),
        "time": times,
        "value": pd.Categorical(np.concatenate(values)),
        "series": column([json.dumps(each.labels, sort_keys=True) for each in series]),
    }
    for label in dict.fromkeys(label for each in series for label in each.labels):
        columns.setdefault(label, column([each.labels.get(label, "") for each in series]))
    roles = {"node": "machine", "time": "time", "sample": "value", "series": "series"}
    if "alertname" in columns:
        roles["cause"] = "alertname"
    warnings = [
        f"the metric {metric!r:.60} was taken as 1 for up and 0 for down, unless --down and --up are given"
        for metric in dict.fromkeys(metrics)
        if metric != "ALERTS" and not _UP_METRIC.fullmatch(metric)
    ]
    in_milliseconds = re.fullmatch(r"\d{13}", str(times[0])) if len(times) else False
    return {
        "columns": columns,
        "roles": roles,
        "unit": "ms" if in_milliseconds else None,
        "warnings": warnings,
    }


def _machine_names(series: list[TimeSeries]) -> list[str]:
    """Each series' host. The exporters of one host differ in their ports."""
    shared = [label for label in _HOST_LABELS if all(each.labels.get(label) for each in series)]
    others = [label for label in series[0].labels if label != "__name__"]
    for label in shared or (others if len(others) == 1 else ["instance"]):
        targets = [each.labels.get(label, "") for each in series]
        hosts = [re.sub(r"^([^:]*|\[.*\]):\d+$", r"\1", target) for target in targets]
        if len(set(hosts)) > 1:
            return hosts
    return targets


def _from_json(text: str) -> list[TimeSeries]:
    """One response, or several in a row, as when a long range is fetched in parts."""
    decoder, series, text = json.JSONDecoder(), [], text.strip()
    position = 0
    while position < len(text):
        try:
            response, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise InputError(f"this is not valid JSON: {error.msg}", line=error.lineno) from None
        except RecursionError:
            raise InputError("the JSON is nested too deeply") from None
        series += _series_in(response)
        while position < len(text) and text[position].isspace():
            position += 1
    return series


def _series_in(response: Any) -> list[TimeSeries]:
    if isinstance(response, list):
        return [series for each in response for series in _series_in(each)]
    try:
        if response.get("status") == "error":
            raise InputError(f"Prometheus refused the query: {response.get('error')!r:.200}")
        if response.get("resultType", "matrix") != "matrix":
            raise InputError("this is the answer for one instant; export a range of time with query_range")
        if "metric" not in response:
            return _series_in(response["data"] if "data" in response else response["result"])
        times = np.array([time for time, _ in response["values"]], float)
        values = np.array([value for _, value in response["values"]], object)
        return [TimeSeries({name: str(value) for name, value in response["metric"].items()}, times, values)]
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError('expected series such as {"metric": {...}, "values": [[time, "1"], ...]}') from None


def _labels(series: str) -> dict[str, str]:
    """Of `up{instance="a:9100", job="node"}`."""
    metric = series.partition("{")[0].strip()
    return ({"__name__": metric} if metric else {}) | dict(_LABEL.findall(series))


def _is_promtool(beginning: str) -> bool:
    return bool(_PROMTOOL_SERIES.search(beginning)) and " @[" in beginning


def _from_promtool(text: str) -> list[TimeSeries]:
    found: list[tuple[dict[str, str], list[float], list[str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if found and (sample := _PROMTOOL_SAMPLE.fullmatch(line)):
            found[-1][1].append(float(sample[2]))
            found[-1][2].append(sample[1])
        elif heading := _PROMTOOL_SERIES.match(line):
            found.append((_labels(heading[1]), [], []))
        elif found and line.strip():
            raise InputError("expected a sample such as 1 @[1740787200]", line=number)
    return [TimeSeries(labels, np.array(times), np.array(values, object)) for labels, times, values in found]


def _is_grafana(beginning: str) -> bool:
    """A column for each series. A plain table whose machines and values are 0 or 1 names its columns."""
    if not (match := _GRAFANA.match(beginning)):
        return False
    words = set(re.split(r'[,;"\s]+', match["header"].lower()))
    return "{" in match["header"] or not words.intersection(EXPECTED_COLUMNS) - {"time"}


def _from_grafana(text: str) -> list[TimeSeries]:
    lines = text.split("\n")
    first = next(index for index, line in enumerate(lines) if "time" in line.lower())
    separator = min(",;\t", key=lambda each: (lines[first] + each).index(each))
    rows = csv.reader((line.strip(" ") for line in lines[first:]), delimiter=separator, skipinitialspace=True)
    _, *names = next(rows)
    samples = []
    for row in filter(any, rows):
        if len(row) != len(names) + 1:
            message = f"this row has {len(row)} cells, and the header {len(names) + 1}"
            raise InputError(message, line=first + rows.line_num)
        samples.append(row)
    times, *columns = np.array(samples, object).T
    return [
        TimeSeries(
            _labels(name) if "{" in name else {"instance": name}, times[cells != ""], cells[cells != ""]
        )
        for name, cells in zip(names, columns, strict=True)
    ]
