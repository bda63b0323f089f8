"""Numbers with units inside an expression: `availability >= 99.9%`, `mean_downtime <= 11 h`.

Python's grammar has no such numbers, so each is replaced by a name before the text is parsed, and by a
constant afterwards. The constant prints as it was written.
"""

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from sojourn.errors import InputError
from sojourn.plugin.declaration import FormulaOutput, Output, Parameter
from sojourn.plugin.signature import Signature
from sojourn.units import convert, is_time_unit, time_power

_NUMBER = r"(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_WORD = r"[^\W\d_]+"
_LITERAL = re.compile(
    rf"""(?<![\w.]) (?:
          (?P<dotted> [^\W\d]\w* \. [^\W\d]\w* )
        | (?P<clock> (?:\d+-(?=\d\d:))? \d+ (?::\d\d)+ (?:\.\d+)? (?:\s*(?:h|min)\b)? )
        | (?P<percent> (?>{_NUMBER}) (?: \s*%(?!\s*[\w.(]|\s*[-+][\w.(]) | %(?=\s*[-+]) ) )
        | (?P<rate> (?>{_NUMBER}) \s* per \s+ (?:{_NUMBER}\s*)? {_WORD} \b )
        | (?P<time> (?>{_NUMBER}) \s* (?P<unit>{_WORD}) (?: \s* [\d.]+ \s* {_WORD} )* \b )
        | (?P<iso> P (?=T?\d) [\d.YMWDTHS]+ \b )
        | (?P<name> {_WORD} \b (?!\s*\() ) )""",
    re.VERBOSE,
)
_PLACEHOLDER = "_quantity_{}"
_SHARE_UNITS = ("", "1", "probability", "share", "fraction")
_KINDS: dict[float, str] = {1: "a time", -1: "a rate", 0: "a plain number"}


class Quantity(float):
    """A number in the study's unit of time, with its text and its power of time."""

    text: str
    power: int

    def __repr__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Units:
    """The study's unit of time, the unit of each name where it is known, and any further check of a tree."""

    time_unit: str
    of_names: Mapping[str, str | None]
    check: Callable[[ast.expr], object] | None = None

    @classmethod
    def of(cls, signature: Signature, time_unit: str) -> "Units":
        declared: dict[str, Parameter | Output] = {**signature.outputs, **signature.inputs}
        unknown = [
            name for name, each in declared.items() if isinstance(each, FormulaOutput) and not each.has_unit
        ]
        return cls(
            time_unit, {name: None if name in unknown else each.unit for name, each in declared.items()}
        )


def parse_with_quantities(text: str, units: Units) -> ast.expr:
    """The syntax tree of `text`. It raises what `ast.parse` does, and `InputError` for a bad quantity."""
    found: dict[str, Quantity] = {}
    has_steps = any("." in name for name in units.of_names)

    def replace(literal: re.Match[str]) -> str:
        if (quantity := _quantity(literal, units)) is None:
            return literal[0]
        found[placeholder := _PLACEHOLDER.format(len(found))] = quantity
        return f" {placeholder} "

    class Restore(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return ast.Constant(found[node.id]) if node.id in found else node

        def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
            if has_steps and isinstance(node.value, ast.Name):
                return ast.Name(f"{node.value.id}.{node.attr}")
            return self.generic_visit(node)

    tree = ast.parse(_LITERAL.sub(replace, text).strip(), mode="eval").body
    restored: ast.expr = Restore().visit(tree) if found or has_steps else tree
    return restored


def _quantity(literal: re.Match[str], units: Units) -> Quantity | None:
    text = written = " ".join(literal[0].split())
    if text in units.of_names or literal["dotted"]:
        return None
    if literal["name"]:
        # The unit of a rate, as in `6 / d`.
        if not (is_time_unit(text) and literal.string[: literal.start()].rstrip().endswith("/")):
            return None
        written = f"1 {text}"
    elif literal["time"] and not is_time_unit(literal["unit"]) and literal["unit"] != "m":
        return None
    unit = "" if literal["percent"] else "1/time" if literal["rate"] else "time"
    quantity = Quantity(convert(written, unit, units.time_unit))
    # `ast.unparse` would take the start of "nanoseconds" for a NaN.
    quantity.text, quantity.power = re.sub("nanoseconds?", "ns", text), time_power(unit)
    return quantity


def check_units(tree: ast.expr, units: Units, target: str | None = None) -> None:
    """Refuse a quantity that is compared with a name of another kind, added to one, or given to `target`."""
    groups = [[ast.Name(target), tree]] if target else []
    for node in ast.walk(tree):
        match node:
            case ast.Compare():
                groups.append([node.left, *node.comparators])
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                groups.append([node.left, node.right])
            case ast.Call(func=ast.Name(id="min" | "max")):
                groups.append(node.args)
    for group in groups:
        names = [node.id for node in group if isinstance(node, ast.Name) and node.id in units.of_names]
        for name in names:
            for node in filter(_has_quantity, group):
                _check_pair(name, units.of_names[name], node)
    if units.check:
        units.check(tree)


def _check_pair(name: str, unit: str | None, node: ast.expr) -> None:
    if unit is None or (power := _power(node)) is None:
        return
    declared = int(exponent[1]) if (exponent := re.fullmatch(r"time\^(\d)", unit)) else time_power(unit)
    text = ast.unparse(node)
    if power != declared:
        raise InputError(f"{text!r} is {kind_of(power)}, but {name} is {kind_of(declared)}")
    if isinstance(node, ast.Constant) and power == 0 and unit not in _SHARE_UNITS:
        raise InputError(f"{text!r} is a share, but {name} is in {unit}; multiply by what it is a share of")


def kind_of(power: float) -> str:
    return _KINDS.get(power, f"a time to the power {power:g}")


def _has_quantity(tree: ast.expr) -> bool:
    return any(isinstance(getattr(node, "value", None), Quantity) for node in ast.walk(tree))


def _power(node: ast.expr) -> Any:
    """The power of time of a constant part of an expression, and None for any other."""
    match node:
        case ast.Constant():
            return getattr(node.value, "power", 0)
        case ast.UnaryOp():
            return _power(node.operand)
        case ast.BinOp() if None not in (powers := (_power(node.left), _power(node.right))):
            match node.op, node.right:
                case ast.Mult(), _:
                    return powers[0] + powers[1]
                case ast.Div(), _:
                    return powers[0] - powers[1]
                case ast.Pow(), ast.Constant(value=int() as exponent):
                    return powers[0] * exponent
                case ast.Add() | ast.Sub(), _ if powers[0] == powers[1]:
                    return powers[0]
    return None
