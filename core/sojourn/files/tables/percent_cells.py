"""Marks a workbook's cells that are formatted as percentages, since calamine reads no formats.

Such a cell shows 97.5% and holds 0.975, so a `%` in its column's header must not divide it again.
"""

import re
import zipfile
from xml.etree import ElementTree

# A character of private use. A marked cell is the text of its number, after this.
MARK = "\ue000"
_XLSX_STYLES = "xl/styles.xml"
_BUILT_IN_FORMATS = {"9", "10"}
# In these parts of a format, a % is only shown, and scales nothing.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_XLSX_NUMBER = re.compile(
    rb"<(?P<tag>(?:\w+:)?c) (?P<attrs>[^<>]*)(?<!/)>"
    rb"(?:<(?:\w+:)?f\b[^<>]*>(?:[^<]*</(?:\w+:)?f>)?)?<(?P<v>(?:\w+:)?v)>(?P<number>[-+.\deE]+)<"
)
_ATTRIBUTE = re.compile(rb"""(\w+)=["']([^"']*)""")
_ODS_CELL = re.compile(rb'<table:table-cell [^<>]*office:value-type="percentage"[^<>]*>')


def xlsx_styles(archive: zipfile.ZipFile) -> set[bytes]:
    """The numbers of the cell styles that show a percentage."""
    if _XLSX_STYLES not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read(_XLSX_STYLES))
    formats = _BUILT_IN_FORMATS | {
        custom.get("numFmtId")
        for custom in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in _LITERAL.sub("", custom.get("formatCode", ""))
    }
    cell_styles = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % index for index, style in cell_styles if style.get("numFmtId") in formats}


def marked_in_xlsx(sheet: bytes, styles: set[bytes]) -> bytes:
    def marked(cell: re.Match[bytes]) -> bytes:
        attrs = dict(_ATTRIBUTE.findall(cell["attrs"]))
        if attrs.get(b"s", b"0") not in styles or attrs.get(b"t", b"n") != b"n":
            return cell[0]
        place = b' r="%s"' % attrs[b"r"] if b"r" in attrs else b""
        return b'<%s%s t="str"><%s>%s%s<' % (cell["tag"], place, cell["v"], MARK.encode(), cell["number"])

    return _XLSX_NUMBER.sub(marked, sheet) if styles else sheet


def marked_in_ods(content: bytes) -> bytes:
    def marked(cell: re.Match[bytes]) -> bytes:
        as_text = cell[0].replace(b'value-type="percentage"', b'value-type="string"')
        return as_text.replace(b'office:value="', b'office:string-value="' + MARK.encode())

    return _ODS_CELL.sub(marked, content)
