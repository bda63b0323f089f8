"""Rewrites a kernel's source to compute with `arithmetic`, and to look at the clock in every loop."""

import ast
import builtins
import inspect
import itertools
import textwrap
from collections.abc import Callable
from contextlib import suppress
from types import ModuleType
from typing import Any, cast

from sojourn_models.numerics.interpreting import arithmetic
from sojourn_models.numerics.interpreting.deadline import check_deadline, outer_loop

_MAY_OVERFLOW = (ast.Add, ast.Sub, ast.Mult, ast.LShift)
_ITERATIONS_PER_CHECK = 509
_iterations = itertools.cycle(range(_ITERATIONS_PER_CHECK))


def translate(function: Callable[..., Any], prepare: Callable[[Any], Any]) -> Callable[..., Any]:
    """The function as Python must run it. `prepare` converts each global and constant that it uses."""
    code = function.__code__
    tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    ast.increment_lineno(tree, code.co_firstlineno - 1)
    definition = cast(ast.FunctionDef, tree.body[0])
    definition.decorator_list, definition.returns, definition.args.defaults = [], None, []
    for argument in definition.args.args:
        argument.annotation = None

    visible = vars(builtins) | function.__globals__ | dict(inspect.getclosurevars(function).nonlocals)
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    outer = used - {*code.co_varnames, *code.co_cellvars}
    namespace = {name: prepare(visible[name]) for name in outer if name in visible}
    tree = ast.fix_missing_locations(_Translator(namespace, function, definition.body).visit(tree))
    exec(compile(tree, code.co_filename, "exec"), namespace)
    translated = namespace[definition.name]
    translated.__defaults__ = prepare(function.__defaults__)
    return cast(Callable[..., Any], translated)


class _Translator(ast.NodeTransformer):
    def __init__(self, namespace: dict[str, Any], function: Callable[..., Any], body: list[ast.stmt]) -> None:
        self._namespace, self._function, self._outer_statements = namespace, function, set(body)
        self._numbers = itertools.count()

    def visit(self, node: ast.AST) -> Any:
        new = super().visit(node)
        # So that a traceback shows the kernel's own line.
        for part in new if isinstance(new, list) else [new]:
            ast.copy_location(part, node)
        return new

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        return self._call(arithmetic.load, node.value, self._index(node.slice))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        return self._operate(self.visit(node.left), node.op, self.visit(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub) and not isinstance(node.operand, ast.Constant):
            return self._wrapped(node)
        return self._call(arithmetic.invert, node.operand) if isinstance(node.op, ast.Invert) else node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        called = self._resolve(node.func)
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute) and node.func.attr == "view":
            node.func.value = self._call(arithmetic.to_numpy, node.func.value)
        if callable(called) and (replacement := arithmetic.REPLACEMENTS.get(called)):
            node.func = self._name_for(replacement)
            if [type(argument) for argument in node.args] == [ast.Constant] and isinstance(called, type):
                return self._name_for(replacement(ast.literal_eval(node.args[0])))
            return node
        return node if inspect.isfunction(called) else self._call(arithmetic.from_numpy, node)

    def visit_Assign(self, node: ast.Assign) -> ast.stmt | list[ast.stmt]:
        if len(node.targets) == 1:
            return self._assign(node.targets[0], self.visit(node.value))
        statements: list[ast.stmt] = []
        value = self._keep(self.visit(node.value), statements)
        return statements + [line for target in node.targets for line in self._assign(target, value)]

    def visit_AugAssign(self, node: ast.AugAssign) -> list[ast.stmt]:
        target, value = node.target, self.visit(node.value)
        statements: list[ast.stmt] = []
        if isinstance(target, ast.Subscript):
            array = self._keep(self.visit(target.value), statements)
            index = self._keep(self._index(self.visit(target.slice)), statements)
            old = self._call(arithmetic.load, array, index)
            new = self._operate(old, node.op, value)
            return [*statements, ast.Expr(self._call(arithmetic.store, new, array, index))]
        # The name may be an array's, which must change in place.
        name = ast.Name(cast(ast.Name, target).id, ast.Load())
        if isinstance(node.op, ast.Div | ast.Pow):
            new = self._call(arithmetic.update, name, self._operate(name, node.op, value))
            return [ast.Assign([target], new)]
        statements.append(ast.AugAssign(target, node.op, value))
        if isinstance(node.op, _MAY_OVERFLOW):
            statements.append(ast.Assign([target], self._wrapped(name)))
        return statements

    def visit_For(self, node: ast.For) -> ast.stmt:
        self.generic_visit(node)
        node.iter = self._call(arithmetic.items, node.iter)
        if node in self._outer_statements:
            node.iter = self._call(outer_loop, node.iter, self._name_for(self._function))
        node.body.insert(0, self._deadline_check())
        return node

    def visit_While(self, node: ast.While) -> ast.stmt:
        self.generic_visit(node)
        node.body.insert(0, self._deadline_check())
        return node

    def _deadline_check(self) -> ast.stmt:
        is_due = ast.UnaryOp(ast.Not(), self._call(next, self._name_for(_iterations)))
        return ast.If(is_due, [ast.Expr(self._call(check_deadline))], [])

    def _assign(self, target: ast.expr, value: ast.expr) -> list[ast.stmt]:
        if isinstance(target, ast.Subscript):
            array, index = self.visit(target.value), self._index(self.visit(target.slice))
            return [ast.Expr(self._call(arithmetic.store, value, array, index))]
        if not isinstance(target, ast.Tuple):
            return [ast.Assign([target], value)]
        if not isinstance(value, ast.Tuple):
            value = self._call(arithmetic.items, value)
        if all(isinstance(part, ast.Name) for part in target.elts):
            return [ast.Assign([target], value)]
        names = [self._new_name() for _ in target.elts]
        unpacked = ast.Tuple([ast.Name(name, ast.Store()) for name in names], ast.Store())
        statements: list[ast.stmt] = [ast.Assign([unpacked], value)]
        for part, name in zip(target.elts, names, strict=True):
            statements += self._assign(part, ast.Name(name, ast.Load()))
        return statements

    def _index(self, index: ast.expr) -> ast.expr:
        """What stands between the brackets, as an expression of its own."""
        if any(isinstance(node, ast.Slice) for node in ast.walk(index)):
            return ast.Subscript(self._name_for(arithmetic.INDEX), index, ast.Load())
        return index

    def _operate(self, left: ast.expr, operator: ast.operator, right: ast.expr) -> ast.expr:
        if isinstance(operator, ast.Div):
            return self._call(arithmetic.divide, left, right)
        if isinstance(operator, ast.Pow):
            with suppress(ValueError):
                return ast.Constant(arithmetic.power(ast.literal_eval(left), ast.literal_eval(right)))
            return self._call(arithmetic.power, left, right)
        result = ast.BinOp(left, operator, right)
        return self._wrapped(result) if isinstance(operator, _MAY_OVERFLOW) else result

    def _wrapped(self, operation: ast.expr) -> ast.expr:
        """Its value, wrapped around if it is an integer. The test is inline, since a call is slow."""
        value = ast.Name("added.value", ast.Load())
        kind = self._call(type, ast.NamedExpr(ast.Name(value.id, ast.Store()), operation))
        is_other = ast.Compare(kind, [ast.IsNot()], [self._name_for(int)])
        fits = ast.Compare(ast.Constant(-(2**63)), [ast.LtE(), ast.Lt()], [value, ast.Constant(2**63)])
        return ast.IfExp(ast.BoolOp(ast.Or(), [is_other, fits]), value, self._call(arithmetic.signed, value))

    def _resolve(self, node: ast.expr) -> Any:
        """What a global name, or a module's attribute, stands for. Otherwise None."""
        if isinstance(node, ast.Attribute) and isinstance(module := self._resolve(node.value), ModuleType):
            return getattr(module, node.attr)
        return self._namespace.get(node.id) if isinstance(node, ast.Name) else None

    def _keep(self, value: ast.expr, statements: list[ast.stmt]) -> ast.expr:
        """A name for `value`, so that it is evaluated once."""
        name = self._new_name()
        statements.append(ast.Assign([ast.Name(name, ast.Store())], value))
        return ast.Name(name, ast.Load())

    def _call(self, function: Callable[..., Any], *arguments: ast.expr) -> ast.expr:
        return ast.Call(self._name_for(function), list(arguments), [])

    def _name_for(self, value: Any) -> ast.expr:
        self._namespace[name := self._new_name()] = value
        return ast.Name(name, ast.Load())

    def _new_name(self) -> str:
        # No name in the source can have a dot.
        return f"added.{next(self._numbers)}"
