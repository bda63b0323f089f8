"""The one way to read a user's file, however it was compressed, encoded and laid out.

A file passes through three stages: `compression` gives its bytes, `decoding` its text, and `document`
or `tables` its values. Each stage goes by the content rather than the file's name, keeps the line
numbers, and refuses what is past `limits`. Where the content is ambiguous, the error names the option
that settles it.
"""

from sojourn.files.document import Document, parse_value
from sojourn.files.input_file import InputFile
from sojourn.files.tables.table import Table

__all__ = ["Document", "InputFile", "Table", "parse_value"]
