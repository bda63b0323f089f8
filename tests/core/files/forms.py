"""The same table or text, saved as different people and programs would save it."""

import bz2
import csv
import gzip
import io
import json
import lzma
import tarfile
import unicodedata
import zipfile

import openpyxl


def delimited(rows, separator=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n", **options).writerows(rows)
    return text.getvalue()


def with_decimal_commas(rows):
    return [
        [repr(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in row] for row in rows
    ]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def tarred(member):
    content, entry = io.BytesIO(), tarfile.TarInfo("data")
    entry.size = len(member)
    with tarfile.open(fileobj=content, mode="w:gz") as archive:
        archive.addfile(entry, io.BytesIO(member))
    return content.getvalue()


def records(rows):
    return [{key: cell for key, cell in zip(rows[0], row, strict=True) if cell != ""} for row in rows[1:]]


# Each takes any text whose letters are all in cp1252.
TEXT_FORMS = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16_unmarked": lambda text: text.encode("utf-16-be"),
    "utf32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "decomposed": lambda text: unicodedata.normalize("NFD", text).encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no_last_newline": lambda text: text.rstrip().encode(),
    "blank_lines": lambda text: ("\n" + text.replace("\n", "\n  \n")).encode(),
    "fenced": lambda text: f"```\n{text}```\n".encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zip": lambda text: zipped(**{"data": text, "__MACOSX/._data": "x"}),
    "tar": lambda text: tarred(text.encode()),
}

_LAYOUTS = {
    "semicolons": lambda rows: delimited(rows, ";"),
    "decimal_commas": lambda rows: delimited(with_decimal_commas(rows), ";"),
    "quoted_decimal_commas": lambda rows: delimited(with_decimal_commas(rows)),
    "tabs": lambda rows: delimited(rows, "\t"),
    "declared_separator": lambda rows: "sep=|\n" + delimited(rows, "|"),
    "quoted": lambda rows: delimited(rows, quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "header_case": lambda rows: delimited(
        [[f" {name.replace('_', ' ').title()} " for name in rows[0]], *rows[1:]]
    ),
    "title": lambda rows: 'Export of the 19" racks, final\n\n' + delimited(rows),
    "details": lambda rows: delimited([["Name", "export"], ["Start", "2025-01-01"], [], *rows]),
    "empty_rows": lambda rows: delimited(
        [*rows[:2], [""] * len(rows[0]), [], *rows[2:], [""] * len(rows[0])]
    ),
    "comment": lambda rows: delimited(rows[:2]) + "# checked, twice\n" + delimited(rows[2:]),
    "joined_files": lambda rows: delimited([*rows[:2], rows[0], *rows[2:]]),
    "trailing_separator": lambda rows: delimited([[*row, ""] for row in rows]),
    "reversed_columns": lambda rows: delimited([row[::-1] for row in rows]),
}

# Each takes rows, the header first, and gives a file's name and content.
TABLE_FORMS = (
    {name: lambda rows, save=save: ("t.csv", save(delimited(rows))) for name, save in TEXT_FORMS.items()}
    | {name: lambda rows, lay=lay: ("t.csv", lay(rows).encode()) for name, lay in _LAYOUTS.items()}
    | {
        "unicode_text": lambda rows: ("T.TXT", delimited(rows, "\t").replace("\n", "\r\n").encode("utf-16")),
        "xlsx": lambda rows: ("t.xlsx", workbook(notes=[["Read me"]], data=[["A title"], [], *rows])),
        "json": lambda rows: ("t.json", json.dumps(records(rows), indent=2).encode()),
        "json_lines": lambda rows: ("t.jsonl", "\n".join(map(json.dumps, records(rows))).encode()),
    }
)


def save_table(folder, rows, form):
    name, content = TABLE_FORMS[form](rows)
    (folder / name).write_bytes(content)
    return folder / name
