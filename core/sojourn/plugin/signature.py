"""A model's declaration, validated and indexed by name."""

import inspect
import keyword
import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from sojourn.errors import InputError
from sojourn.plugin import domain
from sojourn.plugin.contract import Model
from sojourn.plugin.declaration import ERROR_SUFFIX, REQUIRED, Output, Parameter, is_setting
from sojourn.units import display_unit

# Keywords of `Dataset.sel` and of `evaluate`, and the names that results use themselves.
RESERVED = frozenset(
    {"method", "tolerance", "drop", "indexers", "outputs", "time_unit"}
    | {"case", "status", "reason", "objective", "feasible", "proven", "evaluations", "estimated"}
    | {"broken", "binding", "marginal", "advice", "trial", "sample", "candidate"}
    | {"uncertain", "response", "regret"}
)

# Not the model's own output: 1 where it called `mark_estimated`. A search asks for it.
ESTIMATED = Output("estimated", "Whether the outputs are estimates", type=bool)


class Signature:
    """What a model takes and gives. An invalid declaration raises `InputError`.

    Attributes
    ----------
    parameters : dict of str to Parameter
        By the names that the model reads.
    inputs : dict of str to Parameter
        By every name that users may write, reciprocals such as ``mtbf`` included.
    outputs : dict of str to Output
        By name, the ``<name>_error`` ones included.
    rate_of : dict of str to str
        For each reciprocal, the parameter that the model reads.
    estimate_of : dict of str to str
        For each ``<name>_error``, the output whose error it is.
    links, derived : dict of str to str
        Of joined steps, the expressions that define some of the outputs. A link is a step's parameter.
    """

    def __init__(self, model: Model) -> None:
        _check_attributes(model)
        self.model = model
        self.name = model.name
        self.links: dict[str, str] = {}
        self.derived: dict[str, str] = {}
        self.summary = inspect.cleandoc(model.__doc__ or "").partition("\n")[0]
        self.parameters = {p.name: p for p in model.parameters}
        self.questions = tuple(p.name for p in model.parameters if p.question)
        self.rate_of = {p.reciprocal: p.name for p in model.parameters if p.reciprocal}
        reciprocals = {name: _reciprocal(self.parameters[rate]) for name, rate in self.rate_of.items()}
        self.inputs = self.parameters | reciprocals
        errors = [_error_of(output) for output in model.outputs if output.error]
        self.outputs = {output.name: output for output in (*model.outputs, *errors)}
        self.estimate_of = {error.name: error.name.removesuffix(ERROR_SUFFIX) for error in errors}
        names = [*(p.name for p in model.parameters), *self.rate_of, *(o.name for o in model.outputs)]
        if problems := [*self._name_problems([*names, *self.estimate_of]), *self._declaration_problems()]:
            raise InputError(f"the model {self.name!r} is declared wrongly: {'; '.join(problems)}")
        all_but_questions = tuple(name for name in self.parameters if name not in self.questions)
        self._depends: dict[str, tuple[str, ...]] = {}
        for output in (*self.outputs.values(), ESTIMATED):
            depends_on = all_but_questions if output.depends_on is None else output.depends_on
            self._depends[output.name] = (*depends_on, *output.questions)

    def output(self, name: str) -> Output:
        return ESTIMATED if name == ESTIMATED.name else self.outputs[name]

    def depends(self, output: str) -> tuple[str, ...]:
        """The parameters that an output depends on, its questions included."""
        return self._depends[output]

    def canonical(self, name: str) -> str:
        """The name that the model reads for one that a user wrote."""
        return self.rate_of.get(name, name)

    @property
    def members(self) -> dict[str, "Signature"]:
        """The models that do the work, by the names of their steps. A lone model's is empty."""
        return {"": self}

    def versions_in(self, version: str) -> dict[str, str]:
        """The version of each of `members`, from a version of the whole."""
        return {"": version}

    def default_groups(self) -> list[Sequence[Output]]:
        """The outputs, in groups that each give at least one of a study's default outputs."""
        return [self.model.outputs]

    def by_products(self, needed: Collection[str], wanted: Collection[str]) -> list[str]:
        """Those of the outputs `wanted` that cost little more once `needed` are computed."""
        return [name for name in wanted if self.outputs[name].cheap]

    def _name_problems(self, names: list[str]) -> list[str]:
        problems = [f"{name!r} is declared twice" for name, count in Counter(names).items() if count > 1]
        for name in names:
            if name in RESERVED:
                problems.append(f"the name {name!r} is reserved, since xarray or the result uses it")
            elif not self._is_plain(name):
                problems.append(f"{name!r} is not a plain name")
        return problems

    def _is_plain(self, name: str) -> bool:
        return name.isidentifier() and not keyword.iskeyword(name) and not name.startswith("_")

    def _declaration_problems(self) -> list[str]:
        problems = [
            f"the label of {name!r} is not text"
            for name, declared in (self.inputs | self.outputs).items()
            if not isinstance(declared.label, str)
        ]
        for p in self.parameters.values():
            if p.type not in (float, int, bool, str):
                problems.append(f"the type of {p.name!r} is not float, int, bool or str")
            elif is_setting(p) and (p.question or p.reciprocal):
                problems.append(f"{p.name!r} is not a number, so it is no question and has no reciprocal")
            elif p.load is None and (p.keywords or p.supplies):
                problems.append(f"{p.name!r} has no load, so it takes no keywords and supplies nothing")
            elif any(is_setting(self.parameters[name]) for name in p.supplies if name in self.parameters):
                problems.append(f"{p.name!r} may supply only numbers")
            elif not _default_is_valid(p):
                problems.append(f"the default of {p.name!r} is not {domain.describe(p)}")
        for o in self.model.outputs:
            atol = 0.0 if callable(o.atol) else o.atol
            if not all(isinstance(tol, int | float) and 0 <= tol < math.inf for tol in (o.rtol, atol)):
                problems.append(f"the rtol and atol of {o.name!r} must be finite numbers, at least 0")
            elif atol and display_unit(o.unit, "h") != display_unit(o.unit, "s"):
                problems.append(f"{o.name!r} depends on the unit of time, so it can have an rtol but no atol")
            for names, known, what in (
                (o.questions, self.questions, "a question"),
                (o.depends_on or (), self.parameters, "a parameter"),
                (filter(None, (o.deviation, o.variance)), self.outputs, "an output"),
            ):
                problems += [f"{o.name!r} names {n!r}, which is not {what}" for n in names if n not in known]
        return problems


def _check_attributes(model: Model) -> None:
    if not isinstance(model, Model):
        raise InputError(f"{model!r:.80} is not an instance of sojourn.Model")
    name = getattr(model, "name", None)
    if not isinstance(name, str) or not name:
        raise InputError(f"the model {type(model).__name__} has no name")
    for field, kind in (("parameters", Parameter), ("outputs", Output)):
        declared = getattr(model, field, None)
        if not isinstance(declared, list | tuple) or not all(isinstance(item, kind) for item in declared):
            raise InputError(f"the {field} of the model {name!r} must be a list of sojourn.{kind.__name__}")
    if not model.outputs:
        raise InputError(f"the model {name!r} declares no outputs")


def _default_is_valid(p: Parameter) -> bool:
    if p.default is REQUIRED or p.default is None:
        return True
    if is_setting(p):
        return not p.choices or p.default in p.choices
    return isinstance(p.default, int | float) and not domain.outside(p, float(p.default))


def _reciprocal(rate: Parameter) -> Parameter:
    """The parameter that is one over `rate`, whose upper and lower limits change places."""

    def inverse(limit: float | None) -> float | None:
        return 1 / limit if limit else None

    return Parameter(
        str(rate.reciprocal),
        f"One over {rate.name}",
        label=rate.reciprocal_label,
        unit={"1/time": "time", "time": "1/time"}.get(rate.unit, ""),
        at_least=inverse(rate.at_most) or (0 if rate.infinite else None),
        above=inverse(rate.below) or (None if rate.infinite or rate.at_most else 0),
        at_most=inverse(rate.at_least),
        below=inverse(rate.above),
        infinite=not domain.outside(rate, 0.0),
        question=rate.question,
    )


def _error_of(output: Output) -> Output:
    return replace(
        output,
        name=output.name + ERROR_SUFFIX,
        meaning=f"Standard error of {output.name}, or its numerical error where it is not simulated",
        label=f"error of the {output.label}" if output.label else "",
        provision=False,
        type=float,
        cheap=False,
        error=False,
        rtol=0.0,
        atol=0.0,
        deviation=None,
        variance=None,
    )
