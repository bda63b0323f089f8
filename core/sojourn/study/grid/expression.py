"""Arithmetic over names, evaluated on arrays.

Python's parser makes the syntax tree, but `eval` never sees it. The tree is checked against a short
list of operators and functions and then interpreted here, so a study's expression cannot run code.
"""

import ast
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import InputError, unknown, unknown_name
from sojourn.files.commas import SplitNumberError
from sojourn.study.grid import rounding
from sojourn.study.grid.quantities import Units, check_units, parse_with_quantities
from sojourn.study.grid.rounding import Rounded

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
_CANCELLING = (np.subtract, np.negative, np.log, np.log2, np.log10)
_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
BUILT_IN_NAMES = (*_CONSTANTS, *_FUNCTIONS, *_REDUCTIONS)


@dataclass(frozen=True)
class Expression:
    """A validated syntax tree, and the parameters and outputs that it uses."""

    tree: ast.expr
    names: frozenset[str]

    @classmethod
    def parse(
        cls, text: Any, known: Collection[str], units: Units, target: str | None = None
    ) -> "Expression":
        """Parse and validate `text`, which may use the names `known`, and may be the value of `target`."""
        if isinstance(text, bool) or not isinstance(text, str | int | float):
            raise InputError(f"expected an expression, such as '2 * x + 1', but got {text!r:.80}")
        text = str(text).strip()
        if len(text) > MAX_LENGTH:
            raise InputError(f"an expression may have {MAX_LENGTH:,} characters, and this has {len(text):,}")
        try:
            tree = parse_with_quantities(text, units)
        except InputError:
            raise
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            _check_commas(text)
            raise InputError(f"cannot read the expression {text!r:.200}; {_syntax_hint(text)}") from None
        _check_commas(text, tree)
        expression = cls.of(tree, known)
        check_units(tree, units, target)
        return expression

    @classmethod
    def of(cls, tree: ast.expr, known: Collection[str]) -> "Expression":
        return cls(tree, frozenset(_validated_names(tree, known, 0)))

    @classmethod
    def reciprocal(cls, name: str) -> "Expression":
        return cls(ast.BinOp(ast.Constant(1), ast.Div(), ast.Name(name)), frozenset([name]))

    def __str__(self) -> str:
        return ast.unparse(self.tree)

    @property
    def name(self) -> str | None:
        """The name that is the whole expression, if it is just a name."""
        return str(self) if str(self) in self.names else None

    def __call__(self, values: Mapping[str, Any]) -> NDArray[np.float64]:
        return self.rounded(values).value if self.has_steps else self.unguarded(values)

    @cached_property
    def has_steps(self) -> bool:
        """Whether it has a function or a comparison that a rounding error could tip."""
        return any(rounding.has_step(f) for node in ast.walk(self.tree) for f in _functions(node))

    @cached_property
    def may_cancel(self) -> bool:
        """Whether it has a difference or a logarithm, which can make a rounding error many times larger."""
        return any(f in _CANCELLING for node in ast.walk(self.tree) for f in _functions(node))

    def rounded(self, values: Mapping[str, Any]) -> Rounded:
        """Its values, each with a bound on its rounding error."""
        with np.errstate(all="ignore"):
            found: Rounded = self._value(self.tree, values, Rounded.of_input, rounding.apply)
        return found

    def unguarded(self, values: Mapping[str, Any]) -> NDArray[np.float64]:
        """Its values in plain floating point."""
        as_floats = partial(np.asarray, dtype=float)
        with np.errstate(all="ignore"):
            return as_floats(self._value(self.tree, values, as_floats, lambda f, *x: as_floats(f(*x))))

    def equals(self, other: "Expression", values: Mapping[str, Any]) -> NDArray[np.bool_]:
        """Where two expressions are equal but for rounding."""
        with np.errstate(all="ignore"):
            return rounding.are_equal(self.rounded(values), other.rounded(values))

    def _value(
        self, node: ast.expr, values: Mapping[str, Any], read: Callable[..., Any], apply: Callable[..., Any]
    ) -> Any:
        """Interpret a tree: `read` takes each number in, and `apply` calls a function on operands."""
        operands = [self._value(child, values, read, apply) for child in _children(node)]
        functions = _functions(node)
        match node:
            case ast.Constant():
                return read(node.value)
            case ast.Name():
                return read(values[node.id] if node.id in self.names else _CONSTANTS[node.id])
            case ast.Compare():
                return reduce(partial(apply, np.multiply), map(apply, functions, operands, operands[1:]))
            case _ if len(operands) == 1:
                return apply(functions[0], *operands)
        return reduce(partial(apply, functions[0]), operands)


def _functions(node: ast.AST) -> list[Callable[..., Any]]:
    """What a node applies to its children: one function, or one for each comparison of a chain."""
    match node:
        case ast.BinOp() | ast.UnaryOp():
            return [_OPERATORS[type(node.op)]]
        case ast.Compare():
            return [_OPERATORS[type(op)] for op in node.ops]
        case ast.Call(func=ast.Name(id=name)):
            return [(_FUNCTIONS | _REDUCTIONS)[name]]
    return []


def _check_commas(text: str, tree: ast.expr | None = None) -> None:
    """Refuse a number with a comma in it. Only between the values of `min` or `max` can one be meant."""
    for number in re.finditer(r"(?<![\w.])\d+(?:,\d+)+", text):
        is_call = tree is not None and not any(isinstance(node, ast.Tuple) for node in ast.walk(tree))
        takes_several = is_call and re.search(r"\b(?:min|max)\b", text)
        # Two constants side by side, where the text has spaces after its other commas.
        stands_out = ", " in text and re.search(r",\d{3}$|^0,", number[0])
        if not takes_several or stands_out or re.search(r",0\d", number[0]):
            raise SplitNumberError.of(number[0])


def _syntax_hint(text: str) -> str:
    if text.count("(") != text.count(")"):
        return "its brackets do not pair up. Inside [ ] or { }, put quotes around one that has a comma"
    return "write it as in '2 * x + 1', with any time as in '11 h'"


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
                raise InputError(unknown_name("name", name, known))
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
