"""The models' declarations, as the data from which the page builds its questions and forms."""

from typing import Any

from sojourn.plugin import domain
from sojourn.plugin.declaration import REQUIRED, Parameter
from sojourn.plugin.examples import value_in_domain
from sojourn.plugin.registry import installed
from sojourn.plugin.signature import Signature
from sojourn.serve import limits
from sojourn.serve.documents.examples import question_of, worked_study
from sojourn.serve.documents.writing import as_texts
from sojourn.serve.scope import Scope


def catalogue(scope: Scope) -> dict[str, Any]:
    registry = scope.registry()
    models = [
        _model(signature, [] if name in installed().models else list(scope.plugins))
        for name, signature in registry.models.items()
    ]
    return {
        # Those that end in a decision come first.
        "models": sorted(models, key=lambda model: not model["decides"]),
        "broken": registry.broken,
        "given": {"name": scope.name, "text": scope.text} if scope.text else None,
        "max_file_bytes": limits.MAX_FILE_BYTES,
        "max_files": limits.MAX_UPLOADED_FILES,
    }


def describe_parameter(parameter: Parameter) -> dict[str, Any]:
    choices = parameter.choices or (("true", "false") if parameter.type is bool else ())
    kind = "choice" if choices else "text" if parameter.type is str else "number"
    ends = {"low": (parameter.at_least, parameter.above), "high": (parameter.at_most, parameter.below)}
    return {
        "name": parameter.name,
        "label": parameter.label or parameter.name.replace("_", " "),
        "meaning": parameter.meaning,
        "kind": "structure" if parameter.load else kind,
        "unit": parameter.unit,
        "percent": parameter.percent,
        "whole": parameter.type is int,
        "choices": list(choices),
        "domain": domain.describe(parameter),
        **{end: beyond if reached is None else reached for end, (reached, beyond) in ends.items()},
        "excluded": [limit for limit in (parameter.above, parameter.below) if limit is not None],
        "required": parameter.default is REQUIRED,
        "default": None if parameter.default is REQUIRED else as_texts(parameter.default),
        "some_value": None if parameter.load else as_texts(value_in_domain(parameter)),
        "reciprocal": parameter.reciprocal,
        "supplies": list(parameter.supplies),
        "has_preview": parameter.preview is not None,
        "folder_files": list(parameter.folder_files),
    }


def _model(signature: Signature, plugins: list[str]) -> dict[str, Any]:
    return {
        "name": signature.name,
        "question": question_of(signature),
        "summary": signature.summary,
        "decides": bool(signature.model.example_optimize),
        "example": worked_study(signature, plugins),
        "parameters": list(signature.parameters),
        "inputs": {name: describe_parameter(parameter) for name, parameter in signature.inputs.items()},
        "outputs": [
            {
                "name": o.name,
                "label": o.label or o.name.replace("_", " "),
                "unit": o.unit,
                "percent": o.percent,
            }
            for o in signature.model.outputs
        ],
    }
