"""Studies as people type them."""

import hashlib
import json

import pytest

import sojourn
from sojourn import InputError, SojournWarning
from sojourn.cli.values import assignments
from sojourn.study.reading.reader import read_study
from sojourn.study.reading.source import StudySource

pytestmark = pytest.mark.filterwarnings("error::sojourn.SojournWarning")

FLEET = "model: repair_modes\nparameters:\n  devices: 1\n  mtbf: 90\n"
GRAPH = "model: dag_execution\noutputs: [mean_time]\nparameters:\n  task_cv: 0\n  processors: inf\n  graph: "
LOOKALIKES = ["1.10", "1.0", "007", "1e3", "0x10", "no", "true", "TRUE", "2024-01-01", "+1", ".inf"]


@pytest.fixture
def saved(tmp_path):
    def save(text, name="study.yaml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def grid_of(path):
    return read_study(StudySource.of(path), in_memory=True).grid


@pytest.mark.parametrize(
    "written",
    [
        "[1,024, 2,048]",
        "[1,024]",
        "[1,024,2,048]",
        "[500, 1,500]",
        "[1,500, 2,500]",
        "[0,05, 0,1]",
        "[1,5 h, 2,5 h]",
        "{from: 1,000, to: 2,000}",
        "{from: 1, to: 2, step: 0,5}",
        "{expr: 1,5 * mtbf}",
    ],
)
def test_a_comma_inside_a_number_is_refused(saved, written):
    with pytest.raises(InputError, match=r":6: .*no thousands separators, as in 1024 or 1\.5"):
        grid_of(saved(f"{FLEET}  machines: 9\n  mttr: {written}\n"))
    with pytest.raises(InputError, match=r"mttr: .*no thousands separators"):
        assignments([f"mttr={written}"])


@pytest.mark.parametrize("rest", ["  machines: 1,024\n", "cases: [{machines: 1,500}]", "  machines: 1 024"])
def test_so_is_one_in_a_single_value(saved, rest):
    with pytest.raises(InputError, match="no thousands separators"):
        grid_of(saved(f"{FLEET}  mttr: 1\n{rest}"))


@pytest.mark.parametrize("written", ["[1,024, 2,048]", "[1,500, 2,500]"])
def test_so_is_one_in_json(saved, written):
    with pytest.raises(InputError, match="no thousands separators"):
        grid_of(saved(f'{{"model": "repair_modes", "parameters": {{"machines": {written}}}}}', "s.json"))


@pytest.mark.parametrize("written", ["1,5, 2,5", "2,500", "50,100, 200", "1,5 h"])
def test_a_list_that_may_be_meant_gets_a_warning(saved, written):
    with pytest.warns(SojournWarning, match="study.yaml:6: the comma in"):
        grid_of(saved(f"{FLEET}  machines: 9\n  mttr: [{written}]\n"))
    with pytest.warns(SojournWarning, match="mttr: the comma in"):
        assignments([f"mttr={written}"])


@pytest.mark.parametrize(
    "written", ["1,2,4", "1,5", "100,200,400", "64,128", "10,100", "1, 500", "08,09,10", "1,2,3, 4,5,6"]
)
def test_a_list_stays_a_list(saved, written):
    values = [int(item) for item in written.split(",")]
    assert grid_of(saved(f"{FLEET}  mttr: 1\n  machines: [{written}]\n")).axes["machines"].tolist() == values
    assert assignments([f"machines={written}"]) == {"machines": values}


def test_so_does_an_expression_that_a_comma_cuts_in_two():
    with pytest.warns(SojournWarning, match="parts the values a . 0 and 5 . b"):
        assignments(["optimize.minimize=[a + 0,5 * b]"])


def test_a_point_that_may_part_thousands_gets_a_warning(saved):
    with pytest.warns(SojournWarning, match="2.000 is read as 2; for thousands write 2000"):
        grid_of(saved(f"{FLEET}  mttr: 1\n  machines: 2.000\n"))


@pytest.mark.parametrize("text", ["1:30:00", "01:30:15", "1-02:00:00", "12:10:30", "01:30", "1h30m"])
def test_a_clock_time_on_the_command_line_is_no_range(text):
    assert assignments([f"mttr={text}"]) == {"mttr": text}


def test_a_range_on_the_command_line_stays_one():
    assert assignments(["a=1:30", "b=10:50:10"]) == {
        "a": {"from": 1, "to": 30},
        "b": {"from": 10, "to": 50, "step": 10},
    }
    with pytest.warns(SojournWarning, match="for a time write 0-1:30:15"):
        assignments(["mttr=1:30:15"])
    with pytest.raises(InputError, match="no thousands separators"):
        assignments(["machines=1,000:2,000"])


def test_names_stay_as_they_were_typed(saved):
    cases = "".join(f"  - {{name: {name}, mttr: {n}}}\n" for n, name in enumerate(["1.1", *LOOKALIKES], 1))
    search = "optimize: {minimize: mttr, over: {case: [1.10, 007, true]}}"
    path = saved(f"name: 2.50\n{FLEET}  machines: 9\ncases:\n{cases}{search}")
    result = sojourn.run(path)
    assert result.grid.case.values.tolist() == ["1.1", *LOOKALIKES]
    assert (result.best.case.item(), result.provenance.name) == ("1.10", "2.50")


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("c.csv", "name,mttr\n1.1,1\n1.10,2\n"),
        ("c.json", '[{"name": 1.1, "mttr": 1}, {"name": 1.10, "mttr": 2}]'),
    ],
)
def test_so_do_names_in_a_table(saved, name, table):
    saved(table, name)
    assert grid_of(saved(f"{FLEET}  machines: 9\ncases: {name}")).axes["case"].tolist() == ["1.1", "1.10"]


def test_so_does_a_text_parameter():
    length = sojourn.model(lambda tag="": len(tag), name="length")
    assert sojourn.evaluate(length, **assignments(["tag=1.10,1e300"])).value.values.tolist() == [4, 5]


def chain(name, quote=""):
    tasks = ['"id": "1.1", "duration": 1', f'"id": {quote}{name}{quote}, "duration": 10']
    tasks.append(f'"id": "z", "duration": 1, "after": [{name}]')
    return "[{" + "}, {".join(tasks) + "}]"


@pytest.mark.parametrize("quote", ["", '"'])
@pytest.mark.parametrize("name", LOOKALIKES)
def test_an_id_is_text_as_it_was_typed(saved, name, quote):
    graph = f'{{"tasks": {chain(name, quote)}}}'
    saved(graph, "g.yaml")
    for written in ("g.yaml", graph):
        assert sojourn.run(saved(GRAPH + written)).grid.mean_time == 11


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("g.json", chain("1.10")),
        ("g.jsonl", chain("1.10")[1:-1].replace("}, ", "}\n")),
        ("g.yaml", "tasks:\n  1.1: 1\n  1.10: 10\n  z: {duration: 1, after: 1.10}"),
        (
            "g.yaml",
            "tasks: [{id: 1, duration: 1}, {id: 007, duration: 10}, {id: z, duration: 1, after: [1,007]}]",
        ),
        ("g.yaml", "tasks: [{id: 007, duration: 10}, {id: z, duration: 1, after: [7]}]"),
        ("g.csv", "id,duration,after\n1.1,1:00:00,\n1.10,10:00:00,\nz,1:00:00,1.10\n"),
    ],
)
def test_ids_in_each_form_of_a_graph(saved, name, text):
    saved(text, name)
    assert sojourn.run(saved(GRAPH + name)).grid.mean_time == 11


def test_a_link_to_another_spelling_of_a_fraction_is_refused(saved):
    with pytest.raises(InputError, match=r"1\.10"):
        grid_of(saved(GRAPH + "{tasks: [{id: 1.1, duration: 1}, {id: z, duration: 1, after: [1.10]}]}"))


def test_a_fingerprint_follows_the_spelling_only_where_that_matters(saved):
    def fingerprint(graph):
        return grid_of(saved(GRAPH + graph)).columns["graph"].options[0].fingerprint()

    plain = json.dumps([None, {"tasks": [{"id": 7, "duration": 1.5}, {"id": True, "duration": 1.5}]}])
    typed = "{tasks: [{id: 007, duration: 1.50}, {id: True, duration: 1.5}]}"
    assert fingerprint(typed) == hashlib.sha256(plain.encode()).hexdigest()
    graph = f"{{tasks: {chain('1.10')}}}"
    assert fingerprint(graph) != fingerprint(graph.replace("[1.10]", "[1.1]"))
