"""The sizes past which a file is refused. docs/files.md states them."""

from sojourn.errors import InputError

MEGABYTE = 1_000_000

MAX_BYTES = 500 * MEGABYTE  # on disk, and again when unpacked
MAX_YAML_CHARACTERS = 50 * MEGABYTE
MAX_LINES = 20_000_000
MAX_CELLS = 50_000_000
MAX_COLUMNS = 10_000
MAX_NESTING = 64
HEADER_WITHIN_ROWS = 50

# YAML aliases may add the larger of these to a document: a number of characters, or a multiple of its
# length. Nested aliases otherwise grow exponentially.
MAX_ALIASED_CHARACTERS = MEGABYTE
MAX_ALIASED_FACTOR = 10


def too_deep(line: int | None = None) -> InputError:
    return InputError(f"values are nested deeper than the limit of {MAX_NESTING} levels", line=line)


def check_table(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"a table of {rows:,} rows and {columns:,} columns is past the limit of {MAX_COLUMNS:,} columns "
            f"and {MAX_CELLS:,} cells; keep only the part that is needed"
        )
