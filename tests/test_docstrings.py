"""Runs the examples in the source's docstrings, and requires one of everything public.

Examples are found by parsing, so that collection need not import every module, and so that none is
missed behind a decorator such as `cached_property` or a compiled kernel's.
"""

import ast
import doctest
import inspect
import re
import shutil
from importlib import import_module

import pytest

import sojourn
from sojourn.files import Document
from sojourn.plugin import hooks
from sojourn.testing import check_model
from sojourn_models.failure_log import fit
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


def public_functions_and_classes():
    """With the classes' methods. `Given` and `hookimpl` are neither, and the hooks stand for the latter."""
    exported = [getattr(sojourn, name) for name in sojourn.__all__ if name != "Given"]
    returned = [Document, inspect.signature(fit).return_annotation]
    hook_specs = [spec for name, spec in vars(hooks).items() if name.startswith("sojourn_")]
    for value in (*exported, *returned, *hook_specs, check_model, fit):
        if inspect.isfunction(value) or inspect.isclass(value):
            yield value
        if inspect.isclass(value):
            members = (member for name, member in vars(value).items() if not name.startswith("_"))
            yield from filter(inspect.isfunction, members)


def section(docstring, title):
    """The text under a numpydoc heading, or "" if there is none."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(docstring or ""), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(title, "")


def test_everything_public_has_an_example():
    public = {value.__qualname__: value for value in public_functions_and_classes()}
    assert {"run", "Batch", "Batch.fail", "Table.numbers", "sojourn_models", "Fit.to_dict"} <= set(public)
    assert [name for name, value in public.items() if ">>>" not in section(value.__doc__, "Examples")] == []


def test_public_functions_document_exactly_their_parameters():
    for function in filter(inspect.isfunction, public_functions_and_classes()):
        entries = re.findall(r"^[^\s:][^:\n]*", section(function.__doc__, "Parameters"), re.MULTILINE)
        documented = {name.strip(" *") for entry in entries for name in entry.split(",")}
        assert documented == set(inspect.signature(function).parameters) - {"self"}, function.__qualname__
