"""The local page of `sojourn serve`.

The page's whole state is the text of a study file. A move of a slider is an edit of that text, and every
answer is computed from the text alone, by the code of `sojourn run`. So the two cannot disagree.

`web/` is the server, which runs no model. `work/` runs in its child processes. `documents/` writes and
edits studies for both, and `static/` is the page itself.
"""
