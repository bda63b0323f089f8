"""What a result records of the several models behind it: a study's steps, and the models that one calls."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sojourn.study.grid.grid import Grid
from sojourn.study.steps.signature import JoinedSignature

STEPS, CALLED_MODELS = "steps", "called_models"


@dataclass(frozen=True)
class StoredStep:
    """A step, or with no `model` a derived name.

    Attributes
    ----------
    expressions
        For each of its parameters that comes from outside it, or for the derived name, the expression.
    uses
        The names outside it that those use.
    """

    name: str
    expressions: Mapping[str, str]
    uses: tuple[str, ...]
    model: str = ""
    version: str = ""
    summary: str = ""


def step_attrs(grid: Grid) -> dict[str, str]:
    """The attribute `steps`, in an order in which each comes after the outputs that it uses."""
    if not isinstance(grid.signature, JoinedSignature) or "" in grid.signature.members:
        return {}
    wiring = grid.signature.wiring
    stored = []
    for node in wiring.order:
        if isinstance(node, str):
            if expression := wiring.derived.get(node):
                stored.append(StoredStep(node, {node: str(expression)}, tuple(sorted(expression.names))))
            continue
        expressions, uses = {}, set()
        for name, expression in {**wiring.links, **grid.derived}.items():
            outside = {used for used in expression.names if not used.startswith(node.full(""))}
            if name.startswith(node.full("")) and outside:
                expressions[wiring.owner[name][1]] = str(expression)
                uses |= outside
        own = node.signature
        stored.append(
            StoredStep(
                node.name, expressions, tuple(sorted(uses)), own.name, str(own.model.version), own.summary
            )
        )
    return {STEPS: json.dumps([vars(step) for step in stored])}


def stored_steps(attrs: Mapping[Any, Any]) -> tuple[StoredStep, ...]:
    listed = json.loads(attrs.get(STEPS, "[]"))
    return tuple(StoredStep(**(fields | {"uses": tuple(fields["uses"])})) for fields in listed)


def called_models(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """The version of each model that was called through `Batch.evaluate`."""
    return dict(json.loads(attrs.get(CALLED_MODELS, "{}")))
