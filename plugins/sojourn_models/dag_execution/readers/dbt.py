"""A dbt run: `run_results.json` has the times, in seconds, and `manifest.json` the dependencies."""

import math
from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from sojourn import InputError, InputFile
from sojourn_models.dag_execution.graph import TaskRecord
from sojourn_models.dag_execution.readers import fields
from sojourn_models.dag_execution.readers.bridging import bridge
from sojourn_models.dag_execution.readers.fields import Record, amount, part
from sojourn_models.dag_execution.readers.sources import find_file, mapping_with
from sojourn_models.dag_execution.readers.workflow import Workflow

_RESULTS, _MANIFEST = "run_results", "manifest"
_SECTIONS = (
    "nodes",
    "sources",
    "unit_tests",
    "functions",
    "exposures",
    "metrics",
    "semantic_models",
    "saved_queries",
)
_TESTS = ("test.", "unit_test.")
_RUN_BY_BUILD = ("model.", "seed.", "snapshot.", "function.", *_TESTS)
_HOOK = "operation."
_NEVER = "9999"
_ONLY_COMPILING = ("compile", "generate")


def recognizes(file: InputFile) -> bool:
    if file.path.is_dir():
        return _artifact_in(file.path) is not None
    return "dbt_schema_version" in part(mapping_with(file, "dbt_schema_version"), "metadata")


def read(file: InputFile) -> Workflow:
    if file.path.is_dir():
        file = _artifact_in(file.path) or file
    data = file.document().data
    if _is_artifact(data, _MANIFEST):
        manifest, run = data, _companion(file, _MANIFEST, _RESULTS)
    elif _is_artifact(data, _RESULTS):
        manifest, run = _companion(file, _RESULTS, _MANIFEST), data
        if manifest is None:
            raise InputError("dbt's results give no dependencies; put the run's manifest.json beside them")
    else:
        raise InputError("this is neither dbt's run_results.json nor its manifest.json", file=file.path)
    parents = _parents(manifest)
    workflow = _unrun(manifest, parents) if run is None else _recorded(run, manifest, parents)
    workflow.name = str(part(manifest, "metadata").get("project_name") or "")
    if run is None or part(run, "args").get("which") == "build":
        _gate_by_tests(parents)
    for task in workflow.tasks:
        task.after = parents[task.name]
    ran = {task.name for task in workflow.tasks}
    workflow.tasks = bridge(workflow.tasks, {node: parents[node] for node in parents if node not in ran})
    return workflow


def _artifact_in(folder: Path) -> InputFile | None:
    """The results, or else the manifest, of a target folder or of its project."""
    paths = (
        place / f"{name}.json" for place in (folder, folder / "target") for name in (_RESULTS, _MANIFEST)
    )
    return next(filter(None, map(find_file, paths)), None)


def _is_artifact(data: Any, kind: str) -> bool:
    schema = str(part(data, "metadata").get("dbt_schema_version"))
    return f"/{kind.replace('_', '-')}/" in schema


def _companion(file: InputFile, own_kind: str, kind: str) -> Record | None:
    """The other artifact. That of `run_results_monday.json` is `manifest_monday.json`, if there is one."""
    names = [file.path.name.replace(own_kind, kind)] if own_kind in file.path.name else []
    for name in (*names, f"{kind}.json"):
        if found := find_file(file.path.with_name(name)):
            if not _is_artifact(data := found.document().data, kind):
                raise InputError(f"expected dbt's {kind}.json, of dbt 0.19 or later", file=found.path)
            return dict(data)
    return None


def _parents(manifest: Record) -> dict[str, list[str]]:
    """What each node depends on. Nodes that the manifest only mentions depend on nothing."""
    parents: dict[str, list[str]] = {}
    for section in _SECTIONS:
        for name, node in part(manifest, section).items():
            listed = part(node, "depends_on").get("nodes") or []
            if not isinstance(listed, list):
                raise InputError(f"in the manifest, the depends_on.nodes of {name!r} must be a list")
            parents[name] = list(dict.fromkeys(map(str, listed)))
    return {name: [] for names in parents.values() for name in names} | parents


def _unrun(manifest: Record, parents: Mapping[str, list[str]]) -> Workflow:
    """What `dbt build` would run."""
    nodes = part(manifest, "nodes")
    tasks = [
        TaskRecord(name)
        for name in parents
        if name.startswith(_RUN_BY_BUILD)
        and part(nodes.get(name), "config").get("materialized") != "ephemeral"
    ]
    return Workflow(tasks, no_durations_because="there is no run_results.json beside dbt's manifest")


def _recorded(run: Record, manifest: Record, parents: Mapping[str, list[str]]) -> Workflow:
    results = run.get("results")
    if not isinstance(results, list) or not all("unique_id" in part(result) for result in results):
        raise InputError("expected dbt's results: a list, each with a unique_id")
    results = [result for result in results if not str(result["unique_id"]).startswith(_HOOK)]
    ran = sorted((result for result in results if result.get("status") != "skipped"), key=_start)
    if not ran:
        raise InputError("dbt's results have no model, seed, snapshot or test that ran")
    tasks = [
        TaskRecord(str(result["unique_id"]), written_duration=result.get("execution_time")) for result in ran
    ]
    _check_same_run(run, manifest, [task.name for task in tasks if task.name not in parents])

    arguments = part(run, "args")
    if arguments.get("which") in _ONLY_COMPILING:
        fields.warn("These dbt results are of compiling alone. For the times of a run, use dbt run or build.")
    failed = sum(result.get("status") in ("error", "fail") for result in ran)
    if skipped := len(results) - len(ran):
        fields.warn(
            f"dbt skipped {skipped:,} nodes, and {failed:,} failed. The graph has only those that ran."
        )
    threads = {str(result["thread_id"]) for result in results if result.get("thread_id")} - {"main"}
    return Workflow(
        tasks,
        time_unit="s",
        recorded_time=amount(run, "elapsed_time") or math.nan,
        recorded_processors=amount(arguments, "threads") or len(threads) or math.nan,
    )


def _start(result: Record) -> str:
    """When a node started, in ISO form. In this order, the discipline `listed` makes dbt's own choices."""
    starts = [str(step["started_at"]) for step in fields.parts(result, "timing") if step.get("started_at")]
    return min(starts, default=_NEVER)


def _check_same_run(run: Record, manifest: Record, unknown: list[str]) -> None:
    """Refuse a manifest that cannot be the run's.

    Another invocation alone does not show that: dbt's partial parsing has kept an old id, and `dbt ls`
    writes the same manifest anew.
    """
    different = "run_results.json and manifest.json are of different runs"
    fix = "run dbt again, and keep the two together"
    if unknown:
        others = f" and {len(unknown) - 1:,} more" if len(unknown) > 1 else ""
        raise InputError(f"{different}: the manifest lacks {unknown[0]!r}{others}; {fix}")
    of_run, of_manifest = part(run, "metadata"), part(manifest, "metadata")
    if of_run.get("invocation_id") == of_manifest.get("invocation_id"):
        return
    if (ran_by := of_run.get("dbt_version")) != (parsed_by := of_manifest.get("dbt_version")):
        raise InputError(f"{different}, of dbt {ran_by} and of dbt {parsed_by}; {fix}")
    timed = {
        str(result["unique_id"]): _start(result) for result in run["results"] if _start(result) != _NEVER
    }
    for name, parents in _parents(manifest).items():
        later = [parent for parent in parents if timed.get(parent, "") > timed.get(name, _NEVER)]
        if later and not name.startswith("unit_test."):
            raise InputError(f"{different}: {name!r} ran before its parent {later[0]!r}; {fix}")
    fields.warn(
        "dbt's run_results.json and manifest.json have different invocation ids, so they may be of different "
        "runs. They agree on every node that ran, and are read together."
    )


def _gate_by_tests(parents: dict[str, list[str]]) -> None:
    """Add the order of `dbt build`, in which a test that fails stops what is downstream.

    A data test precedes each node, other than a test, that descends from all its parents. A unit test
    runs once its model could, and precedes it.
    """
    tests_of: dict[frozenset[str], list[str]] = {}
    for name, tested in parents.items():
        if name.startswith("test.") and tested:
            tests_of.setdefault(frozenset(tested), []).append(name)
    lineage = _Lineage({name: parents[name] for name in parents if not name.startswith(_TESTS)})
    tested_models = {
        name: parents[name][0] for name in parents if name.startswith("unit_test.") and parents[name]
    }
    for test, model in tested_models.items():
        parents[test] = [*parents[model], *parents[test][1:]]
    for test, model in tested_models.items():
        parents[model].append(test)
    for tested_nodes, tests in tests_of.items():
        gate = f"tests of {', '.join(sorted(tested_nodes))}"
        parents[gate] = tests
        for name in lineage.first_common_descendants(tested_nodes):
            parents[name].append(gate)


class _Lineage:
    """Each node's descendants, as a bit set over a topological order."""

    def __init__(self, parents: Mapping[str, list[str]]) -> None:
        try:
            self._order = list(TopologicalSorter(parents).static_order())
        except CycleError as error:
            raise InputError(f"the manifest has a cycle: {' -> '.join(error.args[1]):.500}") from None
        self._descendants = dict.fromkeys(self._order, 0)
        for position, name in reversed(list(enumerate(self._order))):
            for parent in parents.get(name, ()):
                self._descendants[parent] |= self._descendants[name] | 1 << position

    def first_common_descendants(self, names: frozenset[str]) -> Iterator[str]:
        """The nodes that descend from all of `names`, less those that descend from another such node."""
        common = -1
        for name in names:
            common &= self._descendants.get(name, 0)
        while common:
            lowest = common & -common
            first = self._order[lowest.bit_length() - 1]
            yield first
            common &= ~(lowest | self._descendants[first])
