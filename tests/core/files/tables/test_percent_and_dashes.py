import zipfile

import openpyxl
import pytest

from sojourn import InputFile


@pytest.mark.parametrize("form", ["0%", "0.00%", "0.0 %", "[Red]0.000%"])
def test_a_cell_formatted_as_a_percentage_is_divided_once(form, tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "share (%)", "plain"], ["a", 0.975, 0.975], ["b", 40, 0.4], ["c", 7, 0.07]):
        book.active.append(row)
    book.active["B2"].number_format = book.active["C2"].number_format = form
    book.active["B4"].number_format = '0"%"'
    book.save(tmp_path / "shares.xlsx")
    table = InputFile(tmp_path / "shares.xlsx").table(expect=["id", "share"])
    assert table.numbers("share") == pytest.approx([0.975, 0.4, 0.07], rel=1e-12)
    assert table.texts("plain") == ["0.975", "0.4", "0.07"]


def test_a_percentage_in_an_ods_file(tmp_path):
    cells = [
        '<table:table-cell office:value-type="string"><text:p>share (%)</text:p></table:table-cell>',
        '<table:table-cell office:value-type="percentage" office:value="0.975"><text:p>98%</text:p>'
        "</table:table-cell>",
        '<table:table-cell office:value-type="float" office:value="40"/>',
    ]
    rows = "".join(f"<table:table-row>{cell}</table:table-row>" for cell in cells)
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(tmp_path / "shares.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            '<table:table table:name="one">'
            f"{rows}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    table = InputFile(tmp_path / "shares.ods").table(expect=["share"])
    assert table.numbers("share") == pytest.approx([0.975, 0.4], rel=1e-12)


@pytest.mark.parametrize("rows", [2, 60_000])
@pytest.mark.parametrize("units", ["-,-,-", "[-],[-],[-]", "−,−,−", ",-,-", "text,-,(-)"])
def test_a_row_of_units_that_has_only_dashes(units, rows, tmp_path):
    lines = [f"task_number_{row},{row + 1},1" for row in range(rows)]
    (tmp_path / "tasks.csv").write_text("\n".join(["id,duration (min),cv", units, *lines]), encoding="utf-8")
    table = InputFile(tmp_path / "tasks.csv").table(expect=["id", "duration"])
    assert table.numbers("duration", "time", "min").tolist() == list(range(1, rows + 1))
