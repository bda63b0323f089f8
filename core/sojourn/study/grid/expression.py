"""Arithmetic over names, evaluated on arrays.

Python's parser makes the syntax tree, but `eval` never sees it. The tree is checked against a short
list of operators and functions and then interpreted here, so a study's expression cannot run code.
"""

import ast
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import InputError, unknown

MAX_LENGTH = 1000
MAX_DEPTH = 50

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(np, name)
    for name in ("abs", "sqrt", "exp", "log", "log2", "log10", "floor", "ceil", "round")
}
_REDUCTIONS = {"min": np.minimum, "max": np.maximum}
_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}


@dataclass(frozen=True)
class Expression:
    """A validated syntax tree, and the parameters and outputs that it uses."""

    tree: ast.expr
    names: frozenset[str]

    @classmethod
    def parse(cls, text: Any, known: Collection[str]) -> "Expression":
        """Parse and validate `text`, which may use the names `known`."""
        if isinstance(text, bool) or not isinstance(text, str | int | float):
            raise InputError(f"expected an expression, such as '2 * x + 1', but got {text!r:.80}")
        text = str(text).strip()
        if len(text) > MAX_LENGTH:
            raise InputError(f"an expression may have {MAX_LENGTH:,} characters, and this has {len(text):,}")
        try:
            tree = ast.parse(text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(
                f"cannot read the expression {text!r:.200}; its numbers are bare, in the study's unit of time"
            ) from None
        return cls.of(tree, known)

    @classmethod
    def of(cls, tree: ast.expr, known: Collection[str]) -> "Expression":
        return cls(tree, frozenset(_validated_names(tree, known, 0)))

    def __str__(self) -> str:
        return ast.unparse(self.tree)

    @property
    def name(self) -> str | None:
        """The name that is the whole expression, if it is just a name."""
        return str(self) if str(self) in self.names else None

    def __call__(self, values: Mapping[str, Any]) -> NDArray[np.float64]:
        with np.errstate(all="ignore"):
            return self._value(self.tree, values)

    def _value(self, node: ast.expr, values: Mapping[str, Any]) -> NDArray[np.float64]:
        operands = [self._value(child, values) for child in _children(node)]
        found: Any = None
        match node:
            case ast.Constant():
                found = node.value
            case ast.Name():
                found = values[node.id] if node.id in self.names else _CONSTANTS[node.id]
            case ast.BinOp() | ast.UnaryOp():
                found = _OPERATORS[type(node.op)](*operands)
            case ast.Compare():
                pairs = zip(node.ops, operands, operands[1:], strict=False)
                found = reduce(np.logical_and, (_OPERATORS[type(op)](a, b) for op, a, b in pairs))
            case ast.Call(func=ast.Name(id=name)):
                found = (
                    reduce(_REDUCTIONS[name], operands)
                    if name in _REDUCTIONS
                    else _FUNCTIONS[name](*operands)
                )
        return np.asarray(found, dtype=float)


def _children(node: ast.expr) -> list[ast.expr]:
    match node:
        case ast.BinOp():
            return [node.left, node.right]
        case ast.UnaryOp():
            return [node.operand]
        case ast.Compare():
            return [node.left, *node.comparators]
        case ast.Call():
            return node.args
    return []


def _validated_names(node: ast.expr, known: Collection[str], depth: int) -> set[str]:
    """The known names that a tree uses. Anything but arithmetic raises `InputError`."""
    if depth > MAX_DEPTH:
        raise InputError(f"an expression may nest {MAX_DEPTH} deep, and this nests deeper")
    match node:
        case ast.Name(id=name):
            if name not in known and name not in _CONSTANTS:
                raise InputError(unknown("name", name, known))
            return {name} if name in known else set()
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            if isinstance(number, int) and number.bit_length() > 1000:
                raise InputError("a number in the expression is too large")
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("write a power as **, not as ^")
        case ast.BinOp(op=op) | ast.UnaryOp(op=op) if type(op) in _OPERATORS:
            pass
        case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
            pass
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in _FUNCTIONS and name not in _REDUCTIONS:
                raise InputError(unknown("function", name, [*_FUNCTIONS, *_REDUCTIONS]))
            if name in _REDUCTIONS and len(arguments) < 2:
                raise InputError(f"{name} takes two values or more")
            if name in _FUNCTIONS and len(arguments) != 1:
                raise InputError(f"{name} takes one value")
        case _:
            raise InputError(
                f"{ast.unparse(node)!r:.100} is not allowed: an expression has only numbers, names, "
                f"arithmetic, comparisons and the functions {', '.join([*_FUNCTIONS, *_REDUCTIONS])}"
            )
    return set().union(*(_validated_names(child, known, depth + 1) for child in _children(node)))
