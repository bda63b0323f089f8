"""A model's declaration as people read it: help, reference tables and a starter study."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn.plugin import domain
from sojourn.plugin.declaration import REQUIRED
from sojourn.plugin.examples import example_parameters
from sojourn.plugin.signature import Signature


def describe(signature: Signature) -> dict[str, Any]:
    """The declaration as plain data."""
    return {
        "name": signature.name,
        "summary": signature.summary,
        "version": str(signature.model.version),
        "parameters": [
            {
                "name": p.name,
                "reciprocal": p.reciprocal,
                "label": p.label,
                "reciprocal_label": p.reciprocal_label,
                "meaning": p.meaning,
                "unit": p.unit,
                "values": domain.describe(p),
                "required": p.default is REQUIRED,
                "default": None if p.default is REQUIRED else p.default,
                "question": p.question,
            }
            for p in signature.model.parameters
        ],
        "outputs": [
            {
                "name": o.name,
                "label": o.label,
                "meaning": o.meaning,
                "unit": o.unit,
                "questions": list(o.questions),
                "cheap": o.cheap,
                "error": o.error,
            }
            for o in signature.model.outputs
        ],
    }


def parameter_rows(signature: Signature) -> list[tuple[str, ...]]:
    rows = [("parameter", "unit", "default", "values", "meaning")]
    for p in signature.model.parameters:
        name = f"{p.name} or {p.reciprocal}" if p.reciprocal else p.name
        rows.append((name, p.unit, _default_text(p.default), domain.describe(p), p.meaning))
    return list(rows)


def output_rows(signature: Signature) -> list[tuple[str, ...]]:
    rows = [("output", "unit", "asks", "given", "meaning")]
    for o in signature.model.outputs:
        given = "by default" if o.cheap else "if named"
        rows.append((o.name, o.unit, ", ".join(o.questions), given, o.meaning))
    return list(rows)


def starter_study(signature: Signature, plugins: list[str]) -> str:
    examples, optimize = example_parameters(signature), signature.model.example_optimize
    lines = [
        f"# {signature.summary or signature.name}",
        f"# Run it with: sojourn run FILE. To learn more: sojourn models {signature.name}",
    ]
    lines += [f"plugins: {_yaml(plugins)}"] if plugins else []
    lines += [
        f"model: {_yaml(signature.name)}",
        _with_comment("time_unit: h", "the unit of bare numbers and of outputs"),
        "",
    ]
    lines += [
        "# A list, or a range such as {from: 1, to: 40}, is an axis. A value may carry a unit: 36 h.",
        "parameters:",
    ]
    for p in sorted(signature.model.parameters, key=lambda p: p.name not in examples):
        note = f"{p.meaning} [{p.unit}]" if p.unit else p.meaning
        note += f"; or {p.reciprocal}" if p.reciprocal else ""
        note += f"; {domain.describe(p)}" if p.choices else ""
        if p.name in examples:
            lines.append(_with_comment(f"  {p.name}: {_yaml(examples[p.name])}", note))
        else:
            default = "" if p.default in (REQUIRED, None) else _yaml(p.default)
            lines.append(_with_comment(f"  # {p.name}: {default}", note))
    lacking = {p.name for p in signature.model.parameters if p.default is REQUIRED} - set(examples)
    lacking -= set((optimize or {}).get("over", ()))
    cheap = [
        o.name for o in signature.model.outputs if o.cheap and lacking.isdisjoint(signature.depends(o.name))
    ]
    lines += [
        "",
        "# Without this list, you get the cheap outputs whose inputs are at hand.",
        f"# outputs: {_yaml(cheap[:3])}",
    ]
    if optimize:
        lines += ["", "optimize:", *(f"  {key}: {_yaml(value)}" for key, value in optimize.items())]
    return "\n".join(lines) + "\n"


def _default_text(default: Any) -> str:
    if default is REQUIRED:
        return ""
    return "optional" if default is None else _yaml(default)


def _with_comment(line: str, note: str) -> str:
    return f"{line:<38}  # {' '.join(note.split())}"


def _yaml(value: Any) -> str:
    """A value in YAML's flow style."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple | range | np.ndarray):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    if isinstance(value, str) and value.isidentifier() and value.lower() not in ("true", "false", "null"):
        return value
    if isinstance(value, float) and math.isinf(value):
        return "inf"
    return json.dumps(value.item() if isinstance(value, np.generic) else value)
