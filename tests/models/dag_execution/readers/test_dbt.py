"""dbt's results and manifest."""

import gzip
import json
import random

import networkx
import pytest

from sojourn import InputError

PARENTS = {
    "source.s": [],
    "model.a": ["source.s"],
    "model.hidden": ["model.a"],
    "model.b": ["model.hidden"],
    "test.a": ["model.a"],
    "unit_test.b": ["model.b"],
    "model.skipped": ["model.b"],
    "operation.hook": [],
}
RAN = ["operation.hook", "model.a", "test.a", "unit_test.b", "model.b", "model.skipped"]


def metadata(kind, **others):
    schema = f"https://schemas.getdbt.com/dbt/{kind}/v6.json"
    return {"dbt_schema_version": schema, "dbt_version": "1.9.0", "invocation_id": "1", **others}


def write_run(folder, parents=PARENTS, ran=RAN, args=None, **of_manifest):
    manifest = {"metadata": metadata("manifest", project_name="shop", **of_manifest)}
    for name, nodes in parents.items():
        section = {"source": "sources", "unit_test": "unit_tests"}.get(name.split(".")[0], "nodes")
        config = {"materialized": "ephemeral" if "hidden" in name else "view"}
        manifest.setdefault(section, {})[name] = {"depends_on": {"nodes": nodes}, "config": config}
    results = [
        {
            "unique_id": name,
            "status": "skipped" if "skipped" in name else "success",
            "execution_time": 2,
            "thread_id": "main" if "hook" in name else f"Thread-{row % 2}",
            "timing": [{"started_at": f"2025-01-01T00:00:{row:02}Z"}],
        }
        for row, name in enumerate(ran)
    ]
    run = {"metadata": metadata("run-results"), "elapsed_time": 9.5, "args": args or {"which": "build"}}
    folder.mkdir(exist_ok=True)
    (folder / "manifest.json").write_text(json.dumps(manifest))
    (folder / "run_results.json").write_text(json.dumps(run | {"results": results[::-1]}))
    return folder


@pytest.mark.parametrize("named", ["", "target", "target/manifest.json", "target/run_results.json"])
def test_a_build_by_either_file_or_folder(tmp_path, read_path, named):
    write_run(tmp_path / "target")
    read = read_path(tmp_path / named)
    assert list(read.durations.items()) == [(name, 2) for name in RAN[1:5]]
    assert read.edges == {
        ("model.a", "test.a"),
        ("model.a", "unit_test.b"),
        ("model.a", "model.b"),
        ("test.a", "model.b"),
        ("test.a", "unit_test.b"),  # Through the ephemeral model.
        ("unit_test.b", "model.b"),
    }
    assert (read.graph.name, read.graph.recorded.time, read.graph.recorded.processors) == ("shop", 9.5, 2)
    assert "skipped 1 " in read.said


def test_tests_hold_up_nothing_outside_a_build(tmp_path, read_path):
    read = read_path(write_run(tmp_path, ran=["model.a", "test.a", "model.b"], args={"threads": 8}))
    assert read.edges == {("model.a", "test.a"), ("model.a", "model.b")}
    assert read.graph.recorded.processors == 8


@pytest.mark.parametrize("seed", range(10))
def test_a_test_precedes_what_descends_from_all_its_parents(tmp_path, read_path, seed):
    draw = random.Random(seed)
    models = [f"model.{n}" for n in range(20)]
    parents = {name: draw.sample(models[:n], min(n, draw.randint(0, 3))) for n, name in enumerate(models)}
    lineage = networkx.DiGraph(parents)
    tests = {f"test.{n}": draw.sample(models, draw.randint(1, 3)) for n in range(15)}
    expected = networkx.DiGraph(parents | tests)
    for test, tested in tests.items():
        expected.add_edges_from((m, test) for m in models if networkx.descendants(lineage, m) >= set(tested))
    ran = set(draw.sample([*parents, *tests], 25))
    found = networkx.DiGraph(list(read_path(write_run(tmp_path, parents | tests, sorted(ran))).edges))
    found.add_nodes_from(ran)
    for name in ran:
        assert networkx.ancestors(found, name) == networkx.descendants(expected, name) & ran


def test_a_companion_may_be_packed_or_renamed_alike(tmp_path, read_path):
    manifest = write_run(tmp_path) / "manifest.json"
    (tmp_path / "manifest_monday.json.gz").write_bytes(gzip.compress(manifest.read_bytes()))
    manifest.write_text("{}")
    assert (
        len(read_path((tmp_path / "run_results.json").rename(tmp_path / "run_results_monday.json")).graph)
        == 4
    )


def test_a_manifest_alone_has_no_durations(tmp_path, read_path):
    (write_run(tmp_path) / "run_results.json").unlink()
    graph = read_path(tmp_path).graph
    assert graph.with_default_duration(1).total_work == 5
    with pytest.raises(InputError, match=r"no run_results\.json beside"):
        graph.with_default_duration(None)


def test_results_alone_are_refused(tmp_path, read_path):
    (write_run(tmp_path) / "manifest.json").unlink()
    with pytest.raises(InputError, match=r"put the run's manifest\.json beside"):
        read_path(tmp_path)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"ran": ["model.a", "model.gone"]}, "lacks 'model.gone'"),
        ({"invocation_id": "2", "dbt_version": "1.10.0"}, "of dbt 1.9.0 and of dbt 1.10.0"),
        ({"invocation_id": "2", "ran": ["test.a", "model.a"]}, "'test.a' ran before its parent 'model.a'"),
    ],
)
def test_files_of_different_runs_are_refused(tmp_path, read_path, changes, said):
    with pytest.raises(InputError, match=f"of different runs.*{said}"):
        read_path(write_run(tmp_path, **changes))


def test_another_invocation_that_agrees_is_noted(tmp_path, read_path):
    assert "different invocation ids" in read_path(write_run(tmp_path, invocation_id="2")).said


def test_another_artifact_and_an_empty_folder_are_refused(tmp_path, read_path, read_text):
    with pytest.raises(InputError, match="this folder has neither"):
        read_path(tmp_path)
    with pytest.raises(InputError, match="neither dbt's run_results"):
        read_text(json.dumps({"metadata": metadata("catalog")}))
