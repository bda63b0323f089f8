import datetime
import json
import math

import numpy as np
import pytest

from sojourn import InputError, SojournWarning
from sojourn.files import input_file, limits
from tests.core.files.forms import TABLE_FORMS, delimited, workbook

NAMES = ["name", "repair_time", "start"]
ROWS = [NAMES, ["Lüfter, hinten", 1.5, "007"], ["b", "", "x"], ["c", 1234.25, ""]]


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize("form", TABLE_FORMS)
def test_every_form_gives_the_same_cells(saved, form):
    name, content = TABLE_FORMS[form](ROWS)
    table = saved(content, name).table(NAMES)
    assert sorted(table.columns) == sorted(NAMES)
    assert table.texts("name") == ["Lüfter, hinten", "b", "c"]
    assert table.texts("start") == ["007", "x", ""]
    np.testing.assert_array_equal(table.numbers("repair_time"), [1.5, math.nan, 1234.25])


def column(saved, cells, separator=";", **options):
    return saved(delimited([["x", "y"], *([cell, "a"] for cell in cells)], separator), **options).table(["x"])


@pytest.mark.parametrize(
    ("cells", "separator", "options", "values"),
    [
        (["1,234", "0,5"], ";", {}, [1.234, 0.5]),
        (["1.234", "0,5"], ";", {}, [1234, 0.5]),
        (["1.234", "0.5"], ";", {}, [1.234, 0.5]),
        (["1,234", "0.5"], ",", {}, [1234, 0.5]),
        (["1.234"], ",", {}, [1.234]),
        (["1,234"], ";", {"decimal": ","}, [1.234]),
        (["1,234"], ";", {"decimal": "."}, [1234]),
        (["1.234"], ",", {"decimal": ","}, [1234]),
        (["1.234,5", "1\xa0234,5", "1'234", "1.234.567"], ";", {}, [1234.5, 1234.5, 1234, 1234567]),
        (["1,234E-03", "−2", "１２", "5%", "inf"], ";", {}, [0.001234, -2, 12, 0.05, math.inf]),
    ],
)
def test_numbers_in_local_spellings(saved, cells, separator, options, values):
    assert column(saved, cells, separator, **options).numbers("x").tolist() == pytest.approx(values)


@pytest.mark.parametrize(
    ("cells", "separator", "options", "message"),
    [
        (["7", "1,234"], ",", {}, r":3: x: '1,234' may be 1\.234 or 1234.*decimal"),
        (["1.234"], ";", {}, r"may be 1\.234 or 1234"),
        (["0.5", "0,5", "1,234"], ";", {}, "may be"),
        (["1.5"], ";", {"decimal": ","}, "decimal mark ','"),
        (["1,5"], ";", {"decimal": "."}, r"decimal mark '\.'"),
        *((["1", bad], ",", {}, ":3: x: expected") for bad in ("nan", "n/a", "#DIV/0!", "1,2,3", "1 2")),
    ],
)
def test_an_ambiguous_number_is_refused(saved, cells, separator, options, message):
    with pytest.raises(InputError, match=message):
        column(saved, cells, separator, **options).numbers("x")


def test_a_list_in_another_column_never_makes_thousands(saved):
    with pytest.raises(InputError, match="may be"):
        saved("duration;after\n1.234;1,2\n").table(["duration"]).numbers("duration")


def test_units_in_cells_and_headers(saved):
    table = saved("Work (min);rate [1/d];b\n90;12;1,5 d\n2 h;1 / h;3\n").table(["work", "rate"])
    assert table.numbers("work", "time").tolist() == [1.5, 2]
    assert table.numbers("rate", "1/time").tolist() == [0.5, 1]
    assert table.numbers("b", "time").tolist() == [36, 3]


def test_one_column_keeps_its_decimal_commas(saved):
    assert saved("mttr\n1,5\n2\n").table(["mttr"]).numbers("mttr").tolist() == [1.5, 2]


def test_lines_count_titles_blanks_and_breaks_in_cells(saved):
    assert saved('Title\n\na,b\n1,"x\ny"\n\n2,z\n').table(["a"]).lines.tolist() == [4, 7]


def test_a_header_of_unexpected_names_is_found_by_its_shape(saved):
    assert saved("Report\nWer;Wann\nx;1\ny;2\n").table(["node"]).columns == ["wer", "wann"]


def test_totals_are_left_out_but_a_task_of_that_name_is_not(saved):
    with pytest.warns(SojournWarning, match=":4: the row of totals"):
        assert len(saved("id,duration\na,1.5\nb,2\nTotal,3.5\n").table(["id"])) == 2
    assert len(saved("id,duration,after\na,1,\nb,2,\ntotal,3,a b\n").table(["id"])) == 3


def test_a_very_long_cell_is_read(saved):
    assert len(saved("id,after\nz," + "a " * 200_000).table(["id"]).texts("after")[0]) == 399_999


def test_json_fields_nest_and_records_may_sit_in_an_object(saved):
    events = [{"Node": "a", "fault": {"Level": "hw"}, "x": 1.234}, {"node": 7, "x": None}]
    table = saved(json.dumps({"count": 2, "events": events}, indent=1), "t.json", decimal=",").table(["node"])
    assert (table.texts("node"), table.texts("fault.Level")) == (["a", "7"], ["hw", ""])
    assert table.numbers("x")[0] == 1.234
    assert table.lines.tolist() == [4, 11]


def test_a_workbook_keeps_the_types_of_its_cells(saved):
    rows = [[], ["a", "b", "c"], [1.234, datetime.datetime(2025, 3, 4, 5, 6), datetime.timedelta(hours=36)]]
    table = saved(workbook(one=rows), "t.xlsx", decimal=",").table(["a"])
    assert table.numbers("a").tolist() == [1.234]
    assert table.texts("b") == ["2025-03-04 05:06:00"]
    assert table.numbers("c", "time", "d").tolist() == [1.5]
    assert table.lines.tolist() == [3]


@pytest.mark.parametrize(("cell", "shown"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "#UNCALCULATED")])
def test_a_failed_formula_is_not_taken_for_a_blank(saved, cell, shown):
    with pytest.raises(InputError, match=f":2: a: .*{shown}"):
        saved(workbook(one=[["a", "b"], [cell, 1]]), "t.xlsx").table(["a"]).numbers("a")


def test_two_fitting_sheets_need_the_option(saved):
    content = workbook(one=[["a"], [1]], two=[["a"], [2]])
    with pytest.raises(InputError, match=r"'one', 'two'.*sheet"):
        saved(content, "t.xlsx").table(["a"])
    for sheet in ("Two", 2):
        assert saved(content, "t.xlsx", sheet=sheet).table(["a"]).texts("a") == ["2"]
    with pytest.raises(InputError, match="unknown sheet"):
        saved(content, "t.xlsx", sheet="three").table(["a"])


def test_a_far_cell_is_refused_before_the_sheet_is_loaded(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 1000)
    with pytest.raises(InputError, match="100 rows and 30 columns"):
        saved(workbook(one=[["a"], *[[]] * 98, [""] * 29 + [1]]), "t.xlsx").table(["a"])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("t.csv", "", "empty"),
        ("t.csv", ",,\n,,\n", "no table"),
        ("t.csv", "a,b\n1,2,5\n", ":2: this row has 3 cells"),
        ("t.csv", 'a,b\n1,2\n3,"x\n4,5\n', ":3: a quote"),
        ("t.csv", "a,b,A\n1,2,3\n", ":1: two columns are named 'a'"),
        ("t.json", "[]", "no records"),
        ("t.json", '[{"a": 1},\n2]', ":2: expected a record"),
        ("t.json", '[{"a": 1}\n{"a": 2}]', ":2: not valid JSON"),
        ("t.jsonl", '{"a": 1}\n{"a": 2}\n{"a"', ":3: not valid JSON"),
        ("t.jsonl", '{"a":' * 70 + "1" + "}" * 70, "nested deeper"),
    ],
    ids=lambda each: each[:20],
)
def test_a_bad_table_is_refused_with_its_line(saved, name, text, message):
    with pytest.raises(InputError, match=message):
        saved(text, name).table(["a"])


def long_rows():
    body = [[f"{n % 7:03}", n / 8 if n % 5 else "", f"2025-01-{n % 28 + 1:02} 10:00"] for n in range(900)]
    return [[*NAMES, "note"], *([*row, ["NA", " é ", "", "é", "a,b"][n % 5]] for n, row in enumerate(body))]


def read_whole(file):
    try:
        table = file.table(NAMES)
        table = table.rows(np.arange(len(table)) % 3 != 1)
        labelled = [[labels[code] for code in codes] for codes, labels in map(table.labels, table.columns)]
        texts = [table.texts(name) for name in table.columns]
        assert labelled == texts
        return table.columns, texts, table.lines.tolist(), str(table.numbers("repair_time").tolist())
    except InputError as error:
        return str(error)


LATE_ROWS = [
    "x,1",
    "x,1,2025-01-01,a,b",
    "x,nan,,",
    "x,1,,a\rb",
    '"x\ny",1,,',
    "# x,1,2025-01-01,",
    "x,1.5 h,,",
    " ",
    "x,,,",
]


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize(
    "content",
    [
        *(
            save(long_rows())[1]
            for name, save in TABLE_FORMS.items()
            if not name.startswith(("xlsx", "json"))
        ),
        *((delimited(long_rows()) + row + "\nz,1,2025-01-01,\n").encode() for row in LATE_ROWS),
        (delimited(long_rows()) + "Total,,,\n").encode(),
    ],
    ids=lambda content: len(content),
)
def test_the_fast_path_for_large_files_changes_nothing(saved, monkeypatch, content):
    file = saved(content)
    general = read_whole(file)
    monkeypatch.setattr(input_file, "_FAST_PATH_BYTES", 1000)
    assert read_whole(file) == general


@pytest.mark.parametrize("form", ["clean", "crlf", "utf16", "title", "trailing_separator", "quoted", "gzip"])
def test_ordinary_large_files_take_the_fast_path(saved, monkeypatch, form):
    monkeypatch.setattr(input_file, "_FAST_PATH_BYTES", 1000)
    table = saved(TABLE_FORMS[form](long_rows())[1]).table(NAMES)
    assert table.parsed("start")[1] == np.datetime64("2025-01-02T10:00")
