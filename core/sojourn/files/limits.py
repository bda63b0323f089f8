"""The sizes past which a file is refused. docs/files.md states them."""

from sojourn.errors import InputError

MEGABYTE = 1_000_000

MOST_BYTES = 500 * MEGABYTE  # on disk, and again when unpacked
MOST_YAML_CHARACTERS = 50 * MEGABYTE
MOST_LINES = 20_000_000
MOST_CELLS = 50_000_000
MOST_COLUMNS = 10_000
DEEPEST_NESTING = 64
HEADER_WITHIN_ROWS = 50

# Aliases may add the larger of these to a document: so many characters, or so many times its length.
MOST_ALIASED_CHARACTERS = MEGABYTE
MOST_ALIASED_FACTOR = 10


def too_deep(line: int | None = None) -> InputError:
    return InputError(f"values are nested deeper than the limit of {DEEPEST_NESTING} levels", line=line)


def check_table(rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise InputError(
            f"a table of {rows:,} rows and {columns:,} columns is past the limit of {MOST_COLUMNS:,} columns "
            f"and {MOST_CELLS:,} cells; keep only the part that is needed"
        )
