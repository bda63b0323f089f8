"""`sojourn models`"""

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
    _print_entries(
        [
            (
                f"  {name}",
                _sentence(
                    meaning, unit, values, default if default in ("", "optional") else f"default {default}"
                ),
            )
            for name, unit, default, values, meaning in parameter_rows(signature)[1:]
        ]
    )
    print("\nOutputs:")
    _print_entries(
        [
            (
                f"  {name}",
                _sentence(meaning, unit, asks and f"at {asks}", "only if named" * (given == "if named")),
            )
            for name, unit, asks, given, meaning in output_rows(signature)[1:]
        ]
    )


def _sentence(meaning: str, unit: str, *details: str) -> str:
    said = "; ".join(filter(None, details))
    return meaning + (f" [{unit}]" if unit else "") + (f" ({said})" if said else "")


def _print_entries(entries: Sequence[tuple[str, str]]) -> None:
    indent = max((len(name) for name, _ in entries), default=0) + 2
    width = max(shutil.get_terminal_size((120, 24)).columns, indent + 30)
    for name, text in entries:
        print(textwrap.fill(f"{name:<{indent}}{text}", width, subsequent_indent=" " * indent))
