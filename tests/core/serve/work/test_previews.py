import json

import pytest

from tests.conftest import ROOT

EVENTS = [
    {"node_id": "a", "event_time": day, "event_type": ["fault_start", "fault_end"][day % 2]}
    for day in range(20)
]
METADATA = "https://schemas.getdbt.com/dbt/{}/v6.json"
DBT = {
    "manifest.json": {
        "metadata": {"dbt_schema_version": METADATA.format("manifest")},
        "nodes": {"model.p.a": {"depends_on": {"nodes": []}}},
        "parent_map": {"model.p.a": []},
    },
    "run_results.json": {
        "metadata": {"dbt_schema_version": METADATA.format("run-results")},
        "results": [{"unique_id": "model.p.a", "status": "success", "execution_time": 12}],
    },
}


def preview_of(server, files, **request):
    folder = f"{abs(hash(json.dumps(files))):016x}"
    for name, text in files.items():
        assert server.upload(name, text, folder) == 204
    return server.ask("preview", folder=folder, files=list(files), **request)["preview"], folder


@pytest.mark.parametrize(
    ("text", "label", "problem"),
    [
        ((ROOT / "studies/data/classes.csv").read_text(), "fleet", ""),
        ((ROOT / "studies/data/jobs23.csv").read_text(), "task graph", ""),
        ("id,duration,after\na,1,b\nb,1,a\n", "task graph", "cycle"),
        (json.dumps(EVENTS, indent=1), "outage log", "log.log_unit"),
        ("x,y,z\n1,2,3\n", "outage log", "found no column"),
        ("", "outage log", "empty"),
    ],
    ids=["classes", "tasks", "cycle", "events", "unknown columns", "empty"],
)
def test_a_file_is_taken_for_the_kind_that_reads_furthest(empty_server, text, label, problem):
    preview, _ = preview_of(empty_server, {"file.txt": text})
    assert (preview["label"], bool(preview["problem"])) == (label, bool(problem))
    assert problem in preview["problem"]


def test_a_dbt_run_is_two_files(empty_server):
    preview, _ = preview_of(empty_server, {name: json.dumps(data) for name, data in DBT.items()})
    assert ["Total work", "12 s"] in preview["facts"]


def test_each_question_on_a_log_has_a_proven_answer_inside_its_range(empty_server):
    files = {"log.csv": (ROOT / "studies/data/outages.csv").read_text()}
    preview, folder = preview_of(empty_server, files, value="{file: log.csv, machines: 256}")
    assert len(preview["questions"]) >= 3
    for question in preview["questions"]:
        answer = empty_server.ask(text=question["text"], folder=folder)["answer"]
        assert answer["verdict"]["text"] == "Proven optimum"
        assert not any("edge" in note for note in answer["notes"])
