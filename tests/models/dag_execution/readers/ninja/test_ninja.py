"""Ninja's build files and logs, by its manual and against Ninja itself."""

import re
import shutil
import subprocess

import networkx
import pytest

import sojourn
from sojourn import InputError

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

NANOSECONDS = 1_700_000_000 * 10**9
REAL_BUILD = {
    "build.ninja": """\
# A comment does not continue $
builddir = logs
out = gen
seconds = 0.05
rule job
  command = sleep $seconds && touch $out
include parts/names.ninja
build $out/header.h | $out/header.stamp: job
build ${out}/a$ b.o: job || headers
  # The slow one.
  seconds = 0.3
build ./gen/../gen//c$:d.o $
    gen/second.o: job | $
  gen/header.stamp |@ checked
build headers: phony gen/header.h nested
build nested: phony $named
build $own.o: job
  own = $out/own
subninja parts/sub.ninja
build $out/app: job gen/a$ b.o gen/second.o | sub/lib gen/own.o
build checked: job gen/app
build unbuilt: job gen/app
default gen/app
""",
    "parts/names.ninja": "named = $out/ta$\n    ble\nbuild $named: job\n",
    "parts/sub.ninja": "out = sub\ninclude parts/names.ninja\nbuild $out/lib: job $named gen/c$:d.o\n",
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def log_line(output, start, end, build_start=0, version=5, ticks=10**6, epoch=NANOSECONDS):
    file_time = epoch + int((1000 * build_start + (end if version < 6 else start)) * ticks)
    return f"{start}\t{end}\t{file_time}\t{output}\t{start:x}{end:x}\n"


def ninja(folder, *arguments):
    return subprocess.run(
        ["ninja", *arguments], cwd=folder, capture_output=True, text=True, check=True
    ).stdout


def ninjas_own_graph(folder):
    """Files and statements, from `ninja -t graph`. One of one input and one output is only an edge."""
    drawn = ninja(folder, "-t", "graph", "checked")
    files = dict(re.findall(r'^"(\w+)" \[label="([^"]*)"\]$', drawn, re.MULTILINE))
    edges = re.findall(r'^"(\w+)" -> "(\w+)"', drawn, re.MULTILINE)
    return networkx.DiGraph((files.get(tail, tail), files.get(head, head)) for tail, head in edges)


@pytest.mark.skipif(not shutil.which("ninja"), reason="ninja is not on the PATH")
def test_a_real_build(tmp_path, read_path):
    ninja(write(tmp_path, REAL_BUILD), "-j2")
    read = read_path(tmp_path)
    names = {"gen/header.h", "gen/a b.o", "gen/c:d.o", "gen/own.o", "gen/table", "sub/table", "sub/lib"}
    assert read.durations.keys() == names | {"gen/app", "checked"}
    assert min(read.durations.values()) >= 0.049
    assert read.durations["gen/a b.o"] >= 0.299

    own, ours = ninjas_own_graph(tmp_path), networkx.DiGraph(list(read.edges))
    own.add_edges_from([("gen/header.h", "gen/header.stamp"), ("gen/c:d.o", "gen/second.o")])
    for name in read.durations:
        assert networkx.ancestors(ours, name) == networkx.ancestors(own, name) & read.durations.keys(), name

    graph = read.graph
    assert graph.recorded.processors == 2
    assert max(graph.critical_path, graph.total_work / 2) <= graph.recorded.time + 1e-9
    for named in ("build.ninja", "logs/.ninja_log", "logs"):
        assert read_path(tmp_path / named).edges == read.edges


@pytest.mark.parametrize(
    "clock",
    [
        {"version": 5},
        {"version": 6},
        {"version": 7},
        {"version": 6, "ticks": 10**4, "epoch": 7_600_000_000_000_000},
        {"version": 4, "ticks": 0.001, "epoch": 1_500_000_000},
    ],
)
def test_the_largest_build_is_taken_from_a_shuffled_log(tmp_path, read_path, clock):
    jobs = [
        ("c", 9100, 9600, 0),
        ("a", 0, 400, 60),
        ("b", 100, 9100, 0),
        ("c", 400, 900, 60),
        ("a2", 100, 3100, 0),
        ("a", 100, 3100, 0),
        ("c", 0, 700, 90),
    ]
    log = f"# ninja log v{clock['version']}\n" + "".join(log_line(*job, **clock) for job in jobs)
    write(tmp_path, {"build.ninja": "build a a2: cc\nbuild b: cc\nbuild c: cc a2 b\n", ".ninja_log": log})
    read = read_path(tmp_path / ".ninja_log")
    assert read.durations == {"a": 3, "b": 9, "c": 0.5}
    assert read.edges == {("a", "c"), ("b", "c")}
    assert (read.graph.recorded.time, read.graph.recorded.processors) == (9.5, 2)
    assert "holds 3 builds. The largest is taken" in read.said


def test_jobs_that_leave_no_file_are_told_apart_by_their_order(tmp_path, read_path):
    log = "# ninja log v5\n0\t5000\t0\ta\t1\n5000\t9000\t0\tb\t2\n0\t1000\t0\tb\t2\n"
    read = read_path(write(tmp_path, {"build.ninja": "build a: cc\nbuild b: cc a\n", ".ninja_log": log}))
    assert (read.durations, read.graph.recorded.processors) == ({"a": 5, "b": 4}, 1)


def test_what_is_left_out_is_said(tmp_path, read_path):
    lines = [
        log_line("a", 0, 10),
        "10\t2510\t0\tb\t1\n",
        log_line("gone", 0, 2600),
        log_line("c", 2510, 2700),
        "27",
    ]
    statements = "rule cc\n pool = link\nbuild a: cc\nbuild b: cc a\nbuild c: cc b\n dyndep = b\n"
    read = read_path(
        write(tmp_path, {"build.ninja": statements, ".ninja_log": "# ninja log v5\n" + "".join(lines)})
    )
    assert read.edges == {("a", "c")}
    for said in ("2.5 s of work", "such as 'gone'", "Damaged lines", "pools, such as 'link'", "dyndep"):
        assert said in read.said


def test_windows_paths_line_ends_and_code_pages(tmp_path, read_path):
    statements = "build C$:\\x\\ç.o: cc\r\nbuild app: link $\r\n  C$:/x/ç.o\r\n"
    log = "# ninja log v5\r\n" + log_line("C:/x/ç.o", 0, 5) + log_line("app", 5, 9)
    write(tmp_path, {"build.ninja": statements.encode("cp1252"), ".ninja_log": log.encode("cp1252")})
    assert read_path(tmp_path).edges == {("C:/x/\\xe7.o", "app")}


def test_a_build_file_alone_has_no_durations_and_runs_nothing(tmp_path, read_text):
    text = (
        f"rule cc\n  command = touch {tmp_path}/ran\n  generator = 1\nbuild graph: cc\nbuild all: phony all\n"
    )
    graph = read_text(text).graph
    assert graph.with_default_duration(3).total_work == 3
    with pytest.raises(InputError, match=r"there is no \.ninja_log"):
        graph.with_default_duration(None)
    assert not (tmp_path / "ran").exists()


def test_only_cmakes_rules_may_be_missing(tmp_path, read_path):
    text = "# CMAKE generated file: DO NOT EDIT!\ninclude CMakeFiles/{}.ninja\nbuild a: cc\n"
    assert "only rules" in read_path(write(tmp_path, {"build.ninja": text.format("rules")})).said
    with pytest.raises(InputError, match=r"'CMakeFiles/common\.ninja' is missing"):
        read_path(write(tmp_path, {"build.ninja": text.format("common")}))


DOUBLING = "a = 0123456789\n" + "a = $a$a\n" * 40
FAULTS = [
    ({".ninja_log": "# ninja log v5\n"}, ".ninja_log", None, "put its build.ninja beside it"),
    ({"build.ninja": "x = $\n 1\ninclude rules.ninja\n"}, "build.ninja", 3, "'rules.ninja' is missing"),
    (
        {"build.ninja": "subninja b\n", "b": "\ninclude ./build.ninja"},
        "b",
        2,
        "build.ninja -> b -> build.ninja",
    ),
    ({"build.ninja": "include .\n"}, "build.ninja", 1, "is missing"),
    ({"build.ninja": "build a cc\n"}, "build.ninja", 1, "expected `build outputs: rule inputs`"),
    ({"build.ninja": "build a: cc $!\n"}, "build.ninja", 1, "is written `$$`"),
    ({"build.ninja": "build $none: cc\n"}, "build.ninja", 1, "is empty"),
    ({"build.ninja": "rule cc\n\tcommand = cc\n"}, "build.ninja", 2, "not tabs"),
    ({"build.ninja": "build a: cc\n\n  x = 1\n"}, "build.ninja", 3, "an indented line"),
    ({"build.ninja": "biuld a: cc\n"}, "build.ninja", 1, "after 'biuld'"),
    ({"build.ninja": DOUBLING}, "build.ninja", 22, "past the limit"),
    ({"build.ninja": "build a: cc b\nbuild b: cc a\n"}, None, None, "cycle: a -> b -> a"),
    ({"build.ninja": "build a: cc\n", ".ninja_log": "# ninja log v5\n"}, ".ninja_log", None, "has no jobs"),
    ({"build.ninja": "build a: cc\n", ".ninja_log": ""}, ".ninja_log", 1, "expected a Ninja log"),
    (
        {"build.ninja": "build a: cc\n", ".ninja_log": "# ninja log v5\n" + log_line("b", 0, 1)},
        ".ninja_log",
        None,
        "of another build file",
    ),
]


@pytest.mark.parametrize(("files", "file", "line", "said"), FAULTS, ids=[said for *_, said in FAULTS])
def test_a_fault_is_named(tmp_path, read_path, files, file, line, said):
    with pytest.raises(InputError, match=re.escape(said)) as caught:
        read_path(write(tmp_path, files))
    assert (caught.value.file.name, caught.value.line) == (file or tmp_path.name, line)


@pytest.mark.parametrize("changed", [".ninja_log", "part.ninja"])
def test_a_changed_log_or_include_makes_a_changed_study(tmp_path, changed):
    log = "# ninja log v5\n" + log_line("a", 0, 1000)
    write(tmp_path, {"build.ninja": "include part.ninja\n", "part.ninja": "build a: cc\n", ".ninja_log": log})
    study = {
        "model": "dag_execution",
        "parameters": {"graph": str(tmp_path / "build.ninja"), "processors": 1},
    }
    sojourn.run(study, out=tmp_path / "out")
    with (tmp_path / changed).open("a") as file:
        file.write("# More.\n")
    with pytest.raises(InputError, match="has changed"):
        sojourn.run(study, out=tmp_path / "out")
