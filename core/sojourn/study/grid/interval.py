"""Interval arithmetic: what is known of an expression, from what is known of its names.

An `Interval` holds the true value. It is *exact* where its ends are equal. Parameters are exact, and so
are sums, products and quotients of exact values: 0.1 * 3 is taken as the 0.3 that was meant. All else is
rounded outward, so that 1 - 0.5**n is not taken to be exactly 1.

Nearly every operation is monotonic in each operand, so its extremes lie at the corners of its operands'
intervals. The values there come from `Expression` itself. As always in interval arithmetic, a name that
occurs twice makes the result wider than it need be, but never narrower.
"""

import ast
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.declaration import FormulaOutput, Output
from sojourn.study.grid.expression import Expression

Floats = NDArray[np.float64]

# The relative error of an output that is exact but for rounding: some hundreds of operations.
ROUNDING = 1e-13
_ONE_OPERATION = 2 * np.finfo(float).eps
# A smaller value may have underflowed to 0, and a greater one overflowed to infinity.
_TINY, _HUGE = 1e-300, 1e300
_TRANSCENDENTAL = {"Pow", "sqrt", "exp", "log", "log2", "log10"}
_ROUNDED = {"Add", "Sub", "Mult", "Div", "Mod"}


@dataclass(frozen=True)
class Interval:
    """The least and the greatest that some values can be, as arrays that broadcast together."""

    low: Floats
    high: Floats

    @classmethod
    def exactly(cls, value: Any) -> "Interval":
        value = np.asarray(value, dtype=float)
        return cls(value, value)

    @classmethod
    def of_output(
        cls, output: Output, value: Floats, error: Any = None, numbers: Mapping[str, Any] | None = None
    ) -> "Interval":
        """Values of an output, within its declared accuracy and each one's own `error` on top of that."""
        is_float = output.type is float and not output.exact
        is_real = is_float and (error is None or not isinstance(output, FormulaOutput))
        interval = _rounded_outward(cls.exactly(value), output.rtol + ROUNDING * is_real, overflow=is_real)
        if error is None and not output.atol:
            return interval
        with np.errstate(all="ignore"):
            atol = (
                output.atol(value, {} if numbers is None else numbers)
                if callable(output.atol)
                else output.atol
            )
            margin = np.where(np.isinf(value), 0.0, atol) + (0.0 if error is None else error)
            return _unbounded_where_nan(interval.low - margin, interval.high + margin)

    @property
    def exact(self) -> NDArray[np.bool_]:
        return np.asarray(self.low == self.high)

    @property
    def radius(self) -> Floats:
        with np.errstate(invalid="ignore", over="ignore"):
            # Equal infinities differ by 0, not by NaN.
            return np.asarray(np.fmax(self.high - self.low, 0) / 2)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)


def enclose(expression: Expression, values: Mapping[str, Any], known: Mapping[str, Interval]) -> Interval:
    """The interval of an expression. A name that has no interval in `known` has its exact value in `values`.

    It is unbounded where the expression may have no value, as in a division by what may be 0.
    """

    def visit(node: ast.expr) -> Interval:
        match node:
            case _ if _is_step(node) and not Expression.of(node, expression.names).names & known.keys():
                # `Expression` sees to it that rounding does not tip a step of exact values.
                pass
            case ast.Name(id=name) if name in known and name in expression.names:
                return known[name]
            case ast.BinOp():
                return _apply(node, [visit(node.left), visit(node.right)])
            case ast.UnaryOp():
                return visit(node.operand) if isinstance(node.op, ast.UAdd) else -visit(node.operand)
            case ast.Call() if len(node.args) > 2:
                return reduce(lambda a, b: _apply(node, [a, b]), map(visit, node.args))
            case ast.Call():
                return _apply(node, [visit(argument) for argument in node.args])
            case ast.Compare():
                sides = [visit(side) for side in (node.left, *node.comparators)]
                return _all_hold(node.ops, sides)
        return Interval.exactly(Expression(node, expression.names)(values))

    with np.errstate(all="ignore"):
        return visit(expression.tree)


def _is_step(node: ast.expr) -> bool:
    match node:
        case ast.Compare() | ast.BinOp(op=ast.FloorDiv() | ast.Mod()):
            return True
        case ast.Call(func=ast.Name(id="floor" | "ceil" | "round")):
            return True
    return False


def _all_hold(comparisons: Sequence[ast.cmpop], sides: Sequence[Interval]) -> Interval:
    """A chain of comparisons, which is 1 where they all hold."""
    low = high = np.ones(())
    for comparison, left, right in zip(comparisons, sides, sides[1:], strict=False):
        verdict = _at_corners(ast.Compare(ast.Name("a"), [comparison], [ast.Name("b")]), [left, right])
        if isinstance(comparison, ast.Eq | ast.NotEq):
            unknown = (left.low <= right.high) & (right.low <= left.high) & ~(left.exact & right.exact)
            verdict = Interval(np.where(unknown, 0, verdict.low), np.where(unknown, 1, verdict.high))
        low, high = low * verdict.low, high * verdict.high
    return Interval(low, high)


def _apply(node: ast.BinOp | ast.Call, operands: list[Interval]) -> Interval:
    """One operator or function."""
    names: list[ast.expr] = [ast.Name(name) for name in "ab"[: len(operands)]]
    template: ast.expr
    if isinstance(node, ast.BinOp):
        name, template = type(node.op).__name__, ast.BinOp(names[0], node.op, names[1])
    else:
        name, template = ast.unparse(node.func), ast.Call(node.func, names, [])
    first, last = operands[0], operands[-1]
    if name == "sqrt" or name.startswith("log"):
        operands = [Interval(np.maximum(first.low, 0), first.high)]
    found = _at_corners(template, operands)

    # The operations that are not monotonic everywhere.
    unbounded: Any = False
    if name in ("abs", "Pow"):
        at_zero = _at_corners(template, [Interval.exactly(0), *operands[1:]])
        inside = (first.low < 0) & (first.high > 0)
        low = np.where(inside, np.minimum(found.low, at_zero.low), found.low)
        found = Interval(low, np.where(inside, np.maximum(found.high, at_zero.high), found.high))
        if name == "Pow":
            unbounded = (inside & (last.low < 0)) | ((first.low < 0) & ~last.exact)
    elif name in ("Div", "FloorDiv", "Mod"):
        unbounded = (last.low < 0) & (last.high >= 0)
        if name == "Mod":
            unbounded = (
                unbounded | ~_at_corners(ast.BinOp(names[0], ast.FloorDiv(), names[1]), operands).exact
            )
    found = Interval(np.where(unbounded, -np.inf, found.low), np.where(unbounded, np.inf, found.high))

    exact = first.exact & last.exact
    if name in _TRANSCENDENTAL:
        # A whole result of whole operands, such as n**2, is exact unless it is an underflow.
        whole = (first.low % 1 == 0) & (last.low % 1 == 0) & (found.low % 1 == 0)
        exact = exact & whole & ((found.low != 0) | (first.low == 0) | (first.low == 1))
    elif name not in _ROUNDED:
        return found
    rounded = _rounded_outward(found, _ONE_OPERATION, overflow=name in _TRANSCENDENTAL)
    return Interval(np.where(exact, found.low, rounded.low), np.where(exact, found.high, rounded.high))


def _at_corners(template: ast.expr, operands: Sequence[Interval]) -> Interval:
    """The extremes of an expression in `a` and `b` over the ends of their intervals."""
    operation = Expression(template, frozenset("ab"))
    ends = [(o.low,) if o.low is o.high else (o.low, o.high) for o in operands]
    corners = [operation(dict(zip("ab", corner, strict=False))) for corner in itertools.product(*ends)]
    return _unbounded_where_nan(reduce(np.minimum, corners), reduce(np.maximum, corners))


def _unbounded_where_nan(low: Floats, high: Floats) -> Interval:
    return Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf))


def _rounded_outward(interval: Interval, rtol: float, overflow: bool) -> Interval:
    """An interval made wider by a relative error. With `overflow`, 0 and infinity are not exact either."""
    low, high = interval.low, interval.high
    if low is high and low.size and low.min() > 0 and low.max() < _HUGE:
        # The usual case, and the one that a million candidates feel.
        return Interval(low * (1 - rtol), low * (1 + rtol))
    if overflow:
        low, high = np.minimum(low, _HUGE), np.maximum(high, -_HUGE)
        if (zero := (low == 0) & (high == 0)).any():
            # An underflow keeps its sign.
            negative = np.signbit(low)
            low, high = np.where(zero & negative, -_TINY, low), np.where(zero & ~negative, _TINY, high)
    if not rtol:
        return Interval(low, high)
    with np.errstate(over="ignore"):
        return Interval(low * (1 - np.copysign(rtol, low)), high * (1 + np.copysign(rtol, high)))
