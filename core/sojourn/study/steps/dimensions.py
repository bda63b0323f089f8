"""Dimensional analysis of the expressions that join steps.

Only the power of time is checked, since other units are labels. A bare number, or a name with no declared
unit, may stand for a time or a rate: the 8766 in `loss_rate * 8766` is a year. So a product that has one
may be off by one power of time, and a rate is still never taken for a time.
"""

import ast
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from sojourn.errors import InputError
from sojourn.plugin.declaration import Output, Parameter
from sojourn.plugin.signature import Signature
from sojourn.study.grid.quantities import Quantity, kind_of
from sojourn.units import convert

_TIME = "time"
_FACTOR = re.compile(r"([*/]?)\s*([^*/^]+)(?:\^(-?\d+))?")
_SAME_AS_ARGUMENT = ("abs", "floor", "ceil", "round", "min", "max")


@dataclass(frozen=True)
class Dimension:
    """The power of each unit, and whether a bare number leaves that of time open by one."""

    powers: Mapping[str, float] = field(default_factory=dict)
    free: bool = False

    @classmethod
    def of_unit(cls, unit: str) -> "Dimension":
        powers: Counter[str] = Counter()
        for operator, label, exponent in _FACTOR.findall(unit):
            if label.strip() != "1":
                powers[label.strip()] += int(exponent or 1) * (-1 if operator == "/" else 1)
        return cls(powers)

    @classmethod
    def declared(cls, signature: Signature, declared: Parameter | Output) -> "Dimension":
        """No unit means a plain number only for a share, or in a class that gives other outputs a unit."""
        if declared.unit:
            return cls.of_unit(declared.unit)
        if isinstance(declared, Parameter):
            return cls(free=not declared.percent and 1 not in (declared.at_most, declared.below))
        is_careful = not hasattr(signature.model, "__wrapped__") and any(
            cls.of_unit(output.unit).time for output in signature.model.outputs
        )
        return cls(free=not declared.percent and not is_careful)

    @property
    def time(self) -> float:
        return self.powers.get(_TIME, 0)

    @property
    def labels(self) -> set[str]:
        """Its units other than time."""
        return {label for label, power in self.powers.items() if power and label != _TIME}

    @property
    def unit(self) -> str | None:
        """As a model would declare it; None if it is not known, or has no such form."""
        powers = {label: power for label, power in self.powers.items() if power}
        if self.free or any(power % 1 for power in powers.values()):
            return None
        above: list[str] = []
        below: list[str] = []
        for label in sorted(powers, key=lambda label: (label == _TIME, label)):
            size = abs(int(powers[label]))
            (above if powers[label] > 0 else below).append(label if size == 1 else f"{label}^{size}")
        return "/".join(["*".join(above) or "1", *below]) if powers else ""

    def times(self, other: "Dimension", exponent: float = 1) -> "Dimension":
        labels = {*self.powers, *other.powers}
        powers = {name: self.powers.get(name, 0) + exponent * other.powers.get(name, 0) for name in labels}
        return Dimension(powers, self.free or other.free)


_BARE = Dimension(free=True)


def check_target(tree: ast.expr, names: Mapping[str, Dimension | None], target: str) -> None:
    """Refuse an expression whose power of time cannot be that of the parameter `target`."""
    found, wanted = dimension_of(tree, names), names[target]
    if found and wanted and not wanted.free and abs(found.time - wanted.time) > found.free:
        hint = "; give its reciprocal" if found.time == -wanted.time else ""
        raise InputError(
            f"{ast.unparse(tree)!r} is {kind_of(found.time)}, but {target} is {kind_of(wanted.time)}{hint}"
        )


def dimension_of_derived(
    tree: ast.expr, names: Mapping[str, Dimension | None], time_unit: str
) -> Dimension | None:
    """As `dimension_of`, but a bare number that is a year, as in `loss_rate * 8766`, is a time."""
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Mult):
        years = [convert(f"{days} d", "time", time_unit) for days in (365, 365.25)]
        for rate, factor in ((tree.left, tree.right), (tree.right, tree.left)):
            if _constant(factor) in years and (found := dimension_of(rate, names)) and found.time == -1:
                return found.times(Dimension({_TIME: 1}))
    return dimension_of(tree, names)


def dimension_of(node: ast.expr, names: Mapping[str, Dimension | None]) -> Dimension | None:
    """None if it is not known. It raises where a time is added to a rate, or compared with one."""
    match node:
        case ast.Constant(value=Quantity() as quantity):
            return Dimension({_TIME: quantity.power})
        case ast.Name(id=name) if name in names:
            return names[name]
        case ast.UnaryOp():
            return dimension_of(node.operand, names)
        case ast.Compare():
            _common([node.left, *node.comparators], names)
            return Dimension()
        case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mod()):
            return _common([node.left, node.right], names)
        case ast.BinOp(op=ast.Pow()):
            dimension_of(node.right, names)
            return _power(dimension_of(node.left, names), _constant(node.right))
        case ast.BinOp():
            left, right = dimension_of(node.left, names), dimension_of(node.right, names)
            if left and _constant(node.left) == 1:
                left = Dimension()
            return left and right and left.times(right, 1 if isinstance(node.op, ast.Mult) else -1)
        case ast.Call(func=ast.Name(id=function)):
            argument = _common(node.args, names)
            if function == "sqrt":
                return _power(argument, 0.5)
            return argument if function in _SAME_AS_ARGUMENT else _BARE
    return _BARE


def _power(base: Dimension | None, exponent: float | None) -> Dimension | None:
    if base is None or not any(base.powers.values()):
        return base
    if exponent is None or (base.free and abs(exponent) > 1):
        return None
    return Dimension().times(base, exponent)


def _constant(node: ast.expr) -> float | None:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, Quantity):
            return value
        case ast.UnaryOp(op=ast.USub(), operand=operand) if (size := _constant(operand)) is not None:
            return -size
    return None


def _common(terms: list[ast.expr], names: Mapping[str, Dimension | None]) -> Dimension | None:
    """The dimension of terms that are added or compared. A sum of a time and a count has none."""
    found = [(term, dimension_of(term, names)) for term in terms]
    known = [(term, dimension) for term, dimension in found if dimension]
    for term, dimension in known:
        for other_term, other in known:
            is_opposite = dimension.time > 0 > other.time
            if is_opposite and dimension.time - other.time > dimension.free + other.free:
                raise InputError(
                    f"{ast.unparse(term)!r} is {kind_of(dimension.time)}, "
                    f"but {ast.unparse(other_term)!r} is {kind_of(other.time)}"
                )
    if len(known) < len(found):
        return None
    dimensions = [dimension for _, dimension in known]
    fixed = [dimension for dimension in dimensions if not dimension.free]
    first, *others = fixed or [dimension for dimension in dimensions if dimension.time] or dimensions
    if any(other.time != first.time for other in others):
        return None
    # A weighted sum, such as `10 * devices + mean_tasks`, is not in the unit of its unweighted term.
    is_weighted = "money" not in first.labels and any(each.labels - first.labels for each in dimensions)
    if is_weighted or any(other.unit != first.unit for other in others):
        return Dimension({_TIME: first.time}, free=True)
    return first
