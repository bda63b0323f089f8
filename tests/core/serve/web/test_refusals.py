"""What the server refuses. Every request goes to a server that these tests start on loopback."""

import json
import signal

import psutil
import pytest

from sojourn.serve import limits
from sojourn.serve.web.access import Credentials, Refusal
from sojourn.serve.web.routes import ROUTES
from sojourn.serve.web.uploads import Uploads
from tests.core.serve.support import FOLDER, STUDY, running_server

EVERY_ROUTE = [
    ("GET", "/"),
    ("GET", "/static/main.js"),
    ("GET", "/api/catalogue"),
    ("PUT", f"/api/files/{FOLDER}/a.csv"),
    ("POST", "/api/study"),
    ("POST", "/api/preview"),
    ("GET", f"/api/exports/{'0' * 32}"),
    ("GET", "/no/such/page"),
]
GRAPH = "model: dag_execution\noutputs: [total_work]\n"
NOT_UPLOADED = "was not uploaded"


def test_it_listens_on_loopback_only(shelf_server):
    sockets = psutil.Process(shelf_server.process.pid).net_connections()
    assert [each.laddr.ip for each in sockets if each.status == "LISTEN"] == ["127.0.0.1"]


@pytest.mark.parametrize(("method", "path"), EVERY_ROUTE)
def test_every_route_needs_the_token_and_our_own_host_and_origin(shelf_server, method, path):
    assert len(EVERY_ROUTE) == len(ROUTES) + 1
    server = shelf_server
    for wrong in ({}, {"Authorization": "token é"}, {"Cookie": f"sojourn-{server.port}={server.token}"}):
        assert server.send(method, path, headers=wrong, authorized=False).status == 403
    assert server.send(method, path + "?token=", authorized=False).status == 403
    for foreign in (
        {"Host": "example.invalid"},
        {"Host": f"127.0.0.1.example.invalid:{server.port}"},
        {"Origin": "http://example.invalid"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
    ):
        assert server.send(method, path, headers=foreign).status == 403
    assert server.send(method, path, headers={"Origin": server.origin}).status != 403


def test_the_token_is_exchanged_for_a_cookie(shelf_server):
    page = shelf_server.send("GET", f"/?token={shelf_server.token}", authorized=False)
    cookie, *attributes = page.headers["Set-Cookie"].split("; ")
    assert {"HttpOnly", "SameSite=Strict"} <= set(attributes)
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
    assert (
        shelf_server.send("GET", "/api/catalogue", headers={"Cookie": cookie}, authorized=False).status == 200
    )


def test_the_token_on_a_browsers_command_line_works_once():
    credentials = Credentials("name")
    launch = credentials.launch_token
    assert [credentials.accepts_token(token) for token in (launch, launch, credentials.token)] == [
        True,
        False,
        True,
    ]


@pytest.mark.parametrize(
    "path", ["/static/../scope.py", "/static/%2e%2e/scope.py", "/api/exports/../uploads"]
)
def test_no_route_reaches_another_file(shelf_server, path):
    assert shelf_server.send("GET", path).status == 404


@pytest.mark.parametrize(
    "study",
    [
        GRAPH + "parameters: {graph: PATH}",
        GRAPH + "parameters: {graph: {file: PATH}}",
        GRAPH + "parameters: {graph: [mine.csv, {file: PATH}]}",
        GRAPH + "cases: PATH",
        GRAPH + "cases: {file: PATH}",
        GRAPH + "cases: [{graph: PATH}]",
        GRAPH + "optimize: {minimize: total_work, over: {graph: [PATH]}}",
        "model: repair_modes\nparameters: {log: {file: PATH, machines: 4}}",
        "steps: {a: {model: dag_execution, parameters: {graph: PATH}}}",
        "plugins: [PATH]\nmodel: shelf",
    ],
)
def test_a_study_can_name_no_file_of_the_machine(shelf_server, study):
    shelf_server.upload("mine.csv", "id,duration\na,1\n")
    secret = shelf_server.folder / "secret.csv"
    for path in (
        secret,
        secret.with_name("absent"),
        secret.parent,
        "secret.csv",
        f"{'../' * 12}{secret}",
        "~",
    ):
        error = shelf_server.ask(text=study.replace("PATH", json.dumps(str(path))))["error"]
        assert NOT_UPLOADED in error["text"]


def test_a_study_reaches_its_uploads_and_what_the_command_line_names(shelf_server):
    shelf_server.upload("sub/mine.csv", "id,duration\na,3\n")
    study = GRAPH + "parameters: {graph: sub/mine.csv}"
    assert shelf_server.ask(text=study)["answer"]["values"]["total_work"] == 3
    assert shelf_server.ask(text=STUDY)["answer"]["values"]["spares"] == 20
    from_another_drop = study.replace("sub/", f"../{FOLDER}/sub/")
    assert NOT_UPLOADED in shelf_server.ask(text=from_another_drop, folder="f" * 16)["error"]["text"]


def test_an_upload_can_refer_to_no_file_of_the_machine(shelf_server):
    secret = shelf_server.folder / "secret.csv"
    shelf_server.upload("cases.csv", f"name,graph\na,{secret}\n")
    assert NOT_UPLOADED in shelf_server.ask(text=GRAPH + "cases: cases.csv")["error"]["text"]
    for keyword in ("include", "subninja"):
        shelf_server.upload("build.ninja", f"{keyword} {secret}\n")
        assert (
            "is missing" in shelf_server.ask(text=GRAPH + "parameters: {graph: build.ninja}")["error"]["text"]
        )
    (secret.parent / ".ninja_log").write_text("# ninja log v5\n0\t7000\t0\tapp\tf\n")
    shelf_server.upload(
        "build.ninja", f"builddir = {secret.parent}\nrule cc\n  command = cc\nbuild app: cc\n"
    )
    assert (
        "no .ninja_log" in shelf_server.ask(text=GRAPH + "parameters: {graph: build.ninja}")["error"]["text"]
    )


def test_a_preview_can_name_no_file_of_the_machine(shelf_server):
    secret = str(shelf_server.folder / "secret.csv")
    for request in ({"files": [secret]}, {"value": json.dumps({"file": secret})}):
        preview = shelf_server.ask("preview", **request)["preview"]
        assert NOT_UPLOADED in preview["problem"]
        assert "hunter2" not in json.dumps(preview)


def test_a_request_can_name_no_plugin(shelf_server):
    marker, folder = shelf_server.folder / "other.py.ran", "a" * 16
    # An upload is no plugin, even under the name of the one that the command line's study has.
    for name in ("mine.py", "shelf.py"):
        shelf_server.upload(name, f"open({str(marker)!r}, 'w')", folder)
        error = shelf_server.ask(text=f"plugins: [{name}]\nmodel: shelf", folder=folder)["error"]
        assert "runs no plugin" in error["text"]
    assert NOT_UPLOADED in shelf_server.ask(text="plugins: [other.py]\nmodel: shelf")["error"]["text"]
    assert (
        "runs no plugin"
        in shelf_server.ask(text="plugins: [data/last_year.demand]\nmodel: shelf")["error"]["text"]
    )
    assert not marker.exists()


def test_a_request_can_name_no_cluster_and_no_place_to_write(shelf_server):
    assert "unknown key 'cluster'" in shelf_server.ask(text=STUDY + "cluster: cluster.yaml")["error"]["text"]
    for extra in ({"cluster": "cluster.yaml"}, {"target": "out.csv"}, {"folder": ".."}, {"part": "../a"}):
        body = json.dumps({"folder": FOLDER, "text": STUDY} | extra)
        assert shelf_server.send("POST", "/api/study", body).status == 400


@pytest.mark.parametrize(
    "name", ["../a", "/a", "a/../../b", "a\\..\\b", "a\0b", "C:a", "~/a", "a/", "x" * 300]
)
def test_an_upload_stays_in_its_folder(shelf_server, name):
    assert shelf_server.upload(name, "text") == 400


def test_too_large_a_request_is_refused_before_its_body(shelf_server):
    for method, path, limit in (
        ("PUT", f"/api/files/{FOLDER}/a.csv", limits.MAX_FILE_BYTES),
        ("POST", "/api/study", limits.MAX_REQUEST_BYTES),
    ):
        response = shelf_server.send(method, path, headers={"Content-Length": str(limit + 1)})
        assert (response.status, f"limit of {limit // 10**6} MB" in response.read().decode()) == (413, True)
        assert shelf_server.send(method, path, headers={"Transfer-Encoding": "chunked"}).status == 411


def test_uploads_are_limited_in_all(tmp_path):
    for count, size in ((limits.MAX_UPLOADED_FILES, 0), (1, limits.MAX_UPLOADED_BYTES)):
        uploads = Uploads(tmp_path)
        for _ in range(count):
            uploads.reserve(FOLDER, "a", size)
        with pytest.raises(Refusal, match="413"):
            uploads.reserve(FOLDER, "a", 1)


def test_too_large_a_grid_is_refused_at_its_field(shelf_server):
    # Were any point evaluated, this would hang.
    study = "plugins: [shelf.py]\nmodel: shelf\nparameters: {mood: hang, demand: {from: 1, to: 1001}"
    error = shelf_server.ask(text=study + ", spares: {from: 1, to: 1000}}")["error"]
    assert (error["key"], "limit is 1,000,000" in error["text"]) == ("parameters.demand", True)
    search = "}\noptimize: {minimize: cost, over: {spares: {from: 1, to: 50000}}, method: grid}"
    assert "limit is 20,000,000" in shelf_server.ask(text=study + search)["error"]["text"]


def test_a_bad_study_or_a_taken_port_is_bad_input(shelf_server, command, tmp_path):
    (tmp_path / "s.yaml").write_text("model: nothing\n")
    code, out, err = command("serve", "s.yaml", "--no-browser")
    assert (code, out, "s.yaml:1: model: unknown model" in err) == (2, "", True)
    code, _, err = command("serve", "--port", shelf_server.port, "--no-browser")
    assert (code, f"--port: cannot use {shelf_server.port}" in err) == (2, True)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_the_server(tmp_path, monkeypatch, ending):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with running_server(tmp_path) as server:
        assert "error" in server.ask(text="model: nothing")
        workers = psutil.Process(server.process.pid).children()
        server.process.send_signal(ending)
        code = server.process.wait(30)
    _, left = psutil.wait_procs(workers, timeout=3)
    assert workers
    assert [worker for worker in left if worker.status() != psutil.STATUS_ZOMBIE] == []
    assert ending == signal.SIGKILL or (code, list(tmp_path.iterdir())) == (0, [])
