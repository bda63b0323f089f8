"""The worked study of a model: on its own examples, or on a user's file."""

from collections.abc import Mapping, Sequence
from typing import Any

from sojourn.plugin.declaration import is_setting
from sojourn.plugin.examples import example_parameters
from sojourn.plugin.preview import Preview
from sojourn.plugin.signature import Signature
from sojourn.serve.documents.editing import EXAMPLE_MARK
from sojourn.serve.documents.writing import entry
from sojourn.study.reading.location import Location
from sojourn.study.reading.optimize import over_entries
from sojourn.study.reading.parameters import is_list


def question_of(signature: Signature) -> str:
    return " ".join(str(signature.model.example_question or signature.summary or signature.name).split())


def worked_study(
    signature: Signature,
    plugins: Sequence[str] = (),
    files: Mapping[str, Any] | None = None,
    preview: Preview | None = None,
) -> str:
    """`files` has the value of a structured parameter. The other values are then marked as examples."""
    files, preview = files or {}, preview or Preview()
    supplied = {name for structure in files for name in signature.parameters[structure].supplies}
    values = {name: value for name, value in example_parameters(signature).items() if name not in supplied}
    optimize = dict(signature.model.example_optimize or {})
    over = over_entries(optimize.get("over"), Location())
    for name, searched in over.items():
        axis = values.pop(name, None)
        over[name] = axis if searched is None else searched
    for name, value in preview.examples.items():
        if name in over:
            over[name] = value
        elif name in signature.inputs and not isinstance(value, Mapping):
            values[name] = value
    if optimize:
        optimize["over"] = over
        if isinstance(constraints := optimize.get("subject_to"), list | tuple):
            optimize["subject_to"] = [_with_suitable_limit(text, preview) for text in constraints]
        # One decision, with a slider for each number, shows more than a table of several does.
        values = {name: _one_value(signature, name, value) for name, value in values.items()}

    lines = [f"# {question_of(signature)}\n"]
    lines += [entry(("plugins",), list(plugins))] if plugins else []
    lines += [entry(("model",), signature.name), entry(("time_unit",), preview.time_unit or "h")]
    lines += ["parameters:\n"] if files or values else []
    for name, value in {**files, **values, **files}.items():
        mark = EXAMPLE_MARK if files and name not in files else ""
        lines.append(f"{entry(('parameters', name), value, '  ').rstrip()}{mark}\n")
    lines += [entry(("optimize",), optimize)] if optimize else []
    return "".join(lines)


def _with_suitable_limit(constraint: str, preview: Preview) -> str:
    name, sign, *_ = *constraint.split(), ""
    return f"{name} {sign} {preview.examples[name]}" if name in preview.examples else constraint


def _one_value(signature: Signature, name: str, value: Any) -> Any:
    parameter = signature.inputs[name]
    keeps_axis = parameter.question or is_setting(parameter)
    return value[len(value) // 2] if is_list(value) and not keeps_axis else value
