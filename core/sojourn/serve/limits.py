"""The sizes past which the page refuses a request. docs/serve.md states them."""

from sojourn.files.limits import MEGABYTE

MAX_REQUEST_BYTES = 1 * MEGABYTE  # of a study's text, with its edits
MAX_FILE_BYTES = 200 * MEGABYTE
MAX_UPLOADED_BYTES = 2000 * MEGABYTE  # while the server runs
MAX_UPLOADED_FILES = 5000
MAX_POINTS = 1_000_000
MAX_CANDIDATES = 20_000_000  # that a search is told to enumerate, at all its points together
MAX_SECONDS = 600
MAX_WORKERS = 4
