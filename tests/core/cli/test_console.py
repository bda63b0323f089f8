import logging
import os
import subprocess
import sys
import warnings

from sojourn import SojournWarning
from sojourn.cli.console import plain_log, plain_warnings


def test_our_warnings_are_plain_lines_shown_once_and_others_pass_through(capsys):
    with warnings.catch_warnings(record=True) as passed_through:
        warnings.simplefilter("always")
        with plain_warnings():
            warnings.warn("ours", SojournWarning, stacklevel=1)
            warnings.warn("ours", SojournWarning, stacklevel=1)
            warnings.warn("theirs", RuntimeWarning, stacklevel=1)
        warnings.warn("afterwards", SojournWarning, stacklevel=1)
    assert capsys.readouterr().err == "warning: ours\n"
    assert [str(warning.message) for warning in passed_through] == ["theirs", "afterwards"]


def test_a_name_that_the_terminal_cannot_show_is_escaped():
    graph = "graph=[{name: Zürich, tasks: [{id: a, duration: 1}]}]"
    words = [sys.executable, "-m", "sojourn", "eval", "dag_execution", graph, "-o", "total_work"]
    shown = subprocess.check_output(words, env=os.environ | {"PYTHONIOENCODING": "ascii"}, timeout=120)
    assert rb"Z\xfcrich" in shown


def test_the_log_goes_to_standard_error(capsys):
    with plain_log():
        logging.getLogger("sojourn.any").warning("compiling")
    assert capsys.readouterr() == ("", "compiling\n")
