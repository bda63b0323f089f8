"""Runs the examples in the source's docstrings.

They are found by parsing, so that collection imports nothing, and so that none is missed behind a
decorator such as `cached_property` or a compiled kernel's.
"""

import ast
import doctest
import shutil
from importlib import import_module

import pytest

from tests.conftest import ROOT

OPTIONS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def docstrings_with_examples():
    for top in (ROOT / "core", ROOT / "plugins"):
        for file in sorted(top.rglob("*.py")):
            source = file.read_text(encoding="utf-8")
            if ">>>" not in source:
                continue
            module = ".".join(file.relative_to(top).with_suffix("").parts).removesuffix(".__init__")
            for node in ast.walk(ast.parse(source)):
                match node:
                    case ast.Expr(value=ast.Constant(value=str(text))) if ">>>" in text:
                        yield pytest.param(module, node.lineno, text, id=f"{module}:{node.lineno}")


def failures_of(module_name, line, docstring):
    """The report of a docstring's failed examples. They see the names of their module, as in doctest."""
    module = import_module(module_name)
    names = vars(module) | {"__name__": "__main__"}
    examples = doctest.DocTestParser().get_doctest(docstring, names, module_name, module.__file__, line - 1)
    report = []
    doctest.DocTestRunner(optionflags=OPTIONS, verbose=False).run(examples, out=report.append)
    return "".join(report)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize(("module", "line", "docstring"), list(docstrings_with_examples()))
def test_the_example_runs(module, line, docstring, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "studies", tmp_path / "studies")
    monkeypatch.chdir(tmp_path)
    if report := failures_of(module, line, docstring):
        pytest.fail(report, pytrace=False)


def test_a_wrong_example_is_reported():
    assert "48.0" in failures_of("sojourn.units", 1, '>>> convert("2 d")\n47.0\n')
