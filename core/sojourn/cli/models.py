"""The command `sojourn models`."""

import shutil
import textwrap
from collections.abc import Sequence
from typing import Annotated

from sojourn.cli.console import MODEL_ARGUMENT, AsJson, PluginFiles, print_paragraph, registry
from sojourn.text import json_text


def models(
    model: Annotated[str | None, MODEL_ARGUMENT] = None, plugins: PluginFiles = None, as_json: AsJson = False
) -> None:
    """List the models, or one model's parameters, units, limits and outputs."""
    from sojourn.report.reference import describe, output_rows, parameter_rows

    known = registry(plugins)
    if model is None:
        found = [{"name": name, "summary": known.models[name].summary} for name in sorted(known.models)]
        if as_json:
            print(json_text(found))
        else:
            _print_entries([(entry["name"], entry["summary"]) for entry in found])
        return
    signature = known.find(model)
    if as_json:
        print(json_text(describe(signature)))
        return
    print_paragraph(f"{signature.name}: {signature.summary}")
    print("\nParameters (time is in the study's unit, h by default):")
    parameters = zip(signature.model.parameters, parameter_rows(signature)[1:], strict=True)
    _print_entries([_parameter_entry(_called(p.name, p.label), *row) for p, row in parameters])
    print("\nOutputs:")
    outputs = zip(signature.model.outputs, output_rows(signature)[1:], strict=True)
    _print_entries([_output_entry(_called(o.name, o.label), *row) for o, row in outputs])


def _called(name: str, label: str) -> str:
    return f'"{label}" in answers' if label not in ("", name) else ""


def _parameter_entry(
    called: str, name: str, unit: str, default: str, values: str, meaning: str
) -> tuple[str, str]:
    if default not in ("", "optional"):
        default = f"default {default}"
    return f"  {name}", _description(meaning, unit, values, default, called)


def _output_entry(
    called: str, name: str, unit: str, questions: str, when_given: str, meaning: str
) -> tuple[str, str]:
    at_questions = f"at {questions}" if questions else ""
    only_if_named = "only if named" if when_given == "if named" else ""
    return f"  {name}", _description(meaning, unit, at_questions, only_if_named, called)


def _description(meaning: str, unit: str, *details: str) -> str:
    """`meaning [unit] (detail; detail)`, without the parts that are empty."""
    joined = "; ".join(filter(None, details))
    return meaning + (f" [{unit}]" if unit else "") + (f" ({joined})" if joined else "")


def _print_entries(entries: Sequence[tuple[str, str]]) -> None:
    indent = max((len(name) for name, _ in entries), default=0) + 2
    width = max(shutil.get_terminal_size((120, 24)).columns, indent + 30)
    for name, text in entries:
        print(textwrap.fill(f"{name:<{indent}}{text}", width, subsequent_indent=" " * indent))
