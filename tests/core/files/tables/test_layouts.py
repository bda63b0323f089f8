"""Tables as commands print them and as people lay them out."""

import datetime
import gzip
import io
import lzma

import openpyxl
import pytest

from sojourn import InputError, SojournWarning
from sojourn.files import input_file
from tests.core.files.forms import workbook, zipped

pytestmark = pytest.mark.filterwarnings("error::sojourn.SojournWarning")

NAMES = ["id", "duration", "after"]


def tasks(file):
    table = file.table(NAMES)
    columns = table.texts("id"), table.numbers("duration", "time").tolist(), table.texts("after")
    return list(zip(*columns, strict=True))


LAYOUTS = {
    "row of units": "id,duration,after\n,min,\na,90,\nb,30,a\n",
    "row of units with dashes": "id;duration;after\n-;[minutes];-\n\na;90;\nb;30;a\n",
    "labelled row of units": "id,duration,after\nunit,(in min),(ids)\na,90,\nb,30,a\n",
    "row of dashes": "id,duration,after\n,-,\na,1.5,\nb,0.5,a\n",
    "units and remarks": "id,duration,after\n,min,comma separated\na,90,\nb,30,a\n",
    "units among words": "id duration after\na 90 min\nb 30 min a\n",
    "units twice": "id,duration (min),after\n,minutes,\na,90,\nb,30,a\n",
    "unit as a suffix": "id,duration_s,after\na,5400,\nb,1800,a\n",
    "unit in words": "id,Duration in minutes,after\na,90,\nb,30,a\n",
    "clock format": "id,duration (hh:mm),after\na,1:30,\nb,0:30,a\n",
    "clock under a unit": "id,duration (min),after\na,01:30:00,\nb,30:00,a\n",
    "m among hours": "id,duration,after\na,1h 30m,\nb,30m,a\n",
    "header in a comment": "# made by hand\n# id,duration,after\na,1.5,\nb,0.5,a\n",
    "header in a comment too": "# id,duration,after\nid,duration,after\na,1.5,\nb,0.5,a\n",
    "units in a comment": "#id,duration,after\n# ,min,\na,90,\nb,30,a\n",
    "quote in a comment": 'id,duration,after\n# see,"notes\na,1.5,\nb,0.5,a\n',
    "spaces": "id duration after\na 1.5\nb 0.5 a\n",
    "spaces under a comment": "# Fields: id duration (min) after\na 90\n# checked\nb 30 a\n",
    "spaces and units": "id duration after\n- min -\na 90\nb 30 a\n",
    "wide gaps": "id  duration  after\na  90 min\nb  30 min  a\n",
    "aligned": "after   id   duration\n        a    90 min\na       b    30 min\n",
    "right-aligned": "id after  duration\n a             1.5\n b     a       0.5\n",
    "rule": "  after id   duration\n------- ---- --------\n        a         1.5\n      a b    00:30:00\n",
    "markdown": "| id | duration | after |\n|:--|--:|---|\n| a | 1.5 | |\n| b | 0.5 | a |\n",
    "psql": " id | duration | after\n----+--------+-----\n a  |      1.5 |\n b  |      0.5 | a\n(2 rows)\n",
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzma.compress])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_tasks(saved, layout, pack):
    assert tasks(saved(pack(LAYOUTS[layout].encode()))) == [("a", 1.5, ""), ("b", 0.5, "a")]


@pytest.mark.parametrize(
    ("unit", "kind", "value"),
    [
        ("1/d", "1/time", 0.5),
        ("per day", "1/time", 0.5),
        ("d^-1", "1/time", 0.5),
        ("failures per 1000 h", "1/time", 0.012),
        ("USD/d", "money/time", 0.5),
        ("%", "", 0.12),
        ("nodes", "", 12),
        ("€", "money", 12),
    ],
)
@pytest.mark.parametrize("text", ["name,x\n,{}\na,12\n", "name,x [{}]\na,12\n"])
def test_rates_shares_and_labels_are_units_too(saved, text, unit, kind, value):
    assert saved(text.format(unit)).table(["name", "x"]).numbers("x", kind).tolist() == [value]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,duration,after\n,m,\na,90,\n", "unknown unit 'm'.*min"),
        ("id,duration (m),after\na,90,\n", "unknown unit 'm'.*min"),
        ("id,duration,after\n,Std,\na,90,\n", "unknown unit 'Std'"),
        ("id,duration,after\n,[thousands],\na,90,\n", "unknown unit"),
        ("id,duration (h),after\n,min,\na,90,\n", ":2: duration: the header's unit is 'h'"),
        ("id,duration,after\n,1/h,\na,90,\n", "is a rate"),
        ("id,duration,after\na,1:30,\n", ":2: duration: .*hours and minutes, or minutes and seconds"),
        ("id  duration\n--- --------\nlong name 1 h\n", ":3: this row does not line up"),
    ],
)
def test_what_is_in_doubt_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        tasks(saved(text))


@pytest.mark.parametrize("first", ["s,,", "h,,d", "d,,"])
def test_a_task_named_like_a_unit_is_a_task(saved, first):
    assert len(saved(f"id,duration,after\n{first}\n1,3,\n2,3,1\n").table(NAMES)) == 3


def test_a_minimum_is_not_in_minutes(saved):
    assert saved("id,duration_min,duration_max\na,1,2\n").table(NAMES).columns[1] == "duration_min"


def test_a_large_table_keeps_its_row_of_units(saved, monkeypatch):
    monkeypatch.setattr(input_file, "_FAST_PATH_BYTES", 1000)
    table = saved("id,duration,cv\n,min,\n" + "a,90,1\n" * 5000).table(NAMES)
    assert table.numbers("duration", "time").tolist() == [1.5] * 5000


def test_fixed_width_cells_may_be_blank_or_hold_spaces(saved):
    rows = [("NodeName", "Reason", "User"), ("-" * 9, "-" * 16, "-" * 6), ("", "Registered", "")]
    text = b"".join(
        b"%-9b %16b %6b \n" % tuple(map(str.encode, row)) for row in [*rows, ("n1", "Lüfter  zu", "root")]
    )
    table = saved(text).table()
    assert [table.texts(name) for name in table.columns] == [
        ["", "n1"],
        ["Registered", "Lüfter  zu"],
        ["", "root"],
    ]
    assert table.lines.tolist() == [3, 4]


def test_a_date_keeps_its_time_among_spaces(saved):
    table = saved("node start why\nn1 2025-01-01 10:00 bad fan\n").table(["node", "start"])
    assert (table.texts("start"), table.texts("why")) == (["2025-01-01 10:00"], ["bad fan"])


@pytest.mark.parametrize("gap", [" ", "  "])
def test_ragged_lines_are_not_cut_by_position(saved, gap):
    table = saved("# node start end\n" + "n1 1 2\nn22 30 40\n".replace(" ", gap)).table(["node", "start"])
    assert [table.texts(name) for name in table.columns] == [["n1", "n22"], ["1", "30"], ["2", "40"]]


def test_aligned_names_may_have_two_words(saved):
    text = "Start Time        End Time          Node\n2025-01-01 10:00                    a\n"
    table = saved(text + "2025-01-02 10:00  2025-01-02 12:00  b\n").table(["start_time", "end_time"])
    assert (table.texts("end_time"), table.texts("node")) == (["", "2025-01-02 12:00"], ["a", "b"])


def test_a_bar_in_free_text_stays_in_its_cell(saved):
    table = saved("Node|Reason|User\nn1|DIMM|ticket 42|root\n").table(["node"])
    assert (table.texts("reason"), table.texts("user")) == (["DIMM|ticket 42"], ["root"])


def log(separator, reasons):
    rows = [f"n{n}|2025-01-{n + 1:02}|{reasons.get(n, 'no ping')}|root" for n in range(20)]
    return "\n".join(["node|start|reason|user", *rows]).replace("|", separator) + "\n"


@pytest.mark.parametrize("separator", "|,;\t")
@pytest.mark.parametrize(
    "reasons", [{2: '"dimm', 12: '"fan'}, {2: '"dimm'}, {19: '"dimm'}, {0: '"', 1: '"a', 5: '"b'}]
)
def test_stray_quotes_swallow_no_rows(saved, separator, reasons):
    table = saved(log(separator, reasons)).table(["node", "start"])
    assert table.texts("reason") == [reasons.get(n, "no ping") for n in range(20)]
    assert table.lines.tolist() == list(range(2, 22))


def test_stray_quotes_that_pair_up_are_named(saved):
    with pytest.warns(SojournWarning, match=":4: the quotes .* line 14 were read as plain"):
        assert len(saved(log(",", {2: '"dimm', 12: 'rack 19"'})).table(["node", "start"])) == 20


def test_a_cell_of_several_lines_is_one_cell(saved):
    table = saved(log(",", {2: '"fan, then\nthe dimm, twice\n""again"""'})).table(["node", "start"])
    assert (len(table), table.texts("reason")[2]) == (20, 'fan, then\nthe dimm, twice\n"again"')


def merged(rows, *ranges):
    book = openpyxl.load_workbook(io.BytesIO(workbook(one=rows)))
    for cells in ranges:
        book.active.merge_cells(cells)
    book.save(content := io.BytesIO())
    return content.getvalue()


BODY = [["a", 5], ["b", 1, "a"], ["c", 10]]
MERGES = {
    "data": merged([NAMES, *BODY], "C3:C4"),
    "title": merged([["Duration"], [], NAMES, *BODY], "A1:C2", "C5:C6"),
    "two tiers": merged([["id", "Plan"], ["", "duration", "after"], *BODY], "A1:A2", "B1:C1", "C4:C5"),
    "units": merged([NAMES, ["", "min"], ["a", 300], ["b", 60, "a"], ["c", 600, "a"]], "A1:A2", "C1:C2"),
    "tall row": merged([NAMES, BODY[0], [], BODY[1], ["c", 10, "a"]], "A2:A3", "B2:B3"),
    "wide name": merged([NAMES, *BODY[:2], ["c", 10, "", "a"]], "C1:D1"),
    "far range": merged([NAMES, *BODY], "C3:C900"),
}


@pytest.mark.parametrize("layout", MERGES)
def test_a_merged_cell_holds_for_all_its_rows(saved, layout):
    assert tasks(saved(MERGES[layout], "t.xlsx")) == [("a", 5, ""), ("b", 1, "a"), ("c", 10, "a")]


def test_a_merged_cell_holds_for_all_its_columns_unless_it_is_a_heading(saved):
    content = merged([["name", "x", "y"], ["Phase one"], ["a", 7]], "A2:C2", "B3:C3")
    with pytest.warns(SojournWarning, match=":2: the heading 'Phase one'"):
        table = saved(content, "t.xlsx").table(["name"])
    assert [table.texts(name) for name in table.columns] == [["a"], ["7"], ["7"]]


def test_merged_cells_of_an_opendocument_sheet(saved):
    def cell(text, span=""):
        return (
            f'<table:table-cell office:value-type="string" {span}><text:p>{text}</text:p></table:table-cell>'
        )

    rows = [cell("id") + cell("after"), cell("b") + cell("a", 'table:number-rows-spanned="2"')]
    rows.append(cell("c") + "<table:covered-table-cell/>")
    spaces = (
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    content = (
        f"<office:document-content {' '.join(spaces)}><office:body>"
        + '<office:spreadsheet><table:table table:name="one">'
        + "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
        + "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    parts = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "META-INF/manifest.xml": "<a/>"}
    assert saved(zipped(**parts, **{"content.xml": content}), "t.ods").table(NAMES).texts("after") == [
        "a",
        "a",
    ]


def test_time_cells_are_durations(saved):
    book = openpyxl.Workbook()
    for value in ("duration", datetime.time(1, 30), datetime.timedelta(hours=26), 1.25, 2):
        book.active.append([value])
    book.active["A4"].number_format = book.active["A5"].number_format = "h:mm:ss"
    book.save(content := io.BytesIO())
    table = saved(content.getvalue(), "t.xlsx").table(NAMES)
    assert table.numbers("duration", "time").tolist() == [1.5, 26, 30, 48]
