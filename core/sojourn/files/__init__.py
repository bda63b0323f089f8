"""The one way to read a user's file, however it was packed, encoded and laid out."""

from sojourn.files.document import Document, parse_value
from sojourn.files.input_file import InputFile
from sojourn.files.tables.table import Table

__all__ = ["Document", "InputFile", "Table", "parse_value"]
