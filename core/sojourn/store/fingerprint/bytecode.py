"""What a function's bytecode does and uses, apart from where and how it was written."""

import dis
from bisect import bisect_left
from collections.abc import Iterator
from types import CodeType
from typing import Any

# Python compiles `module.f(x)` in one of two ways, by whether the import is in the same file.
_IGNORED = {"NOP", "EXTENDED_ARG", "PUSH_NULL"}
_SAME_AS = {"LOAD_METHOD": "LOAD_ATTR"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}


def instructions(code: CodeType) -> list[Any]:
    """The arguments, instructions and exception handlers, with no lines, offsets or docstring."""
    bytecode = dis.Bytecode(code)
    kept = [instruction for instruction in bytecode if instruction.opname not in _IGNORED]
    offsets = [instruction.offset for instruction in kept]
    found: list[Any] = [code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]]
    for instruction in kept:
        argument = instruction.argval
        if instruction.opcode in _JUMPS:
            argument = bisect_left(offsets, argument)
        elif instruction.opcode in dis.hasconst and instruction.arg is not None:
            argument = _constant(code.co_consts[instruction.arg])
        found.append((_SAME_AS.get(instruction.opname, instruction.opname), argument))
    for entry in getattr(bytecode, "exception_entries", ()):
        found.append([bisect_left(offsets, offset) for offset in (entry.start, entry.end, entry.target)])
    return found


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """The code itself, and that of its inner functions and comprehensions."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def global_names(code: CodeType) -> set[str]:
    loads = ("LOAD_GLOBAL", "LOAD_NAME")
    return {instruction.argval for instruction in dis.get_instructions(code) if instruction.opname in loads}


def imported_names(code: CodeType) -> Iterator[str]:
    """What its import statements name, as `a.b` or `.b`. After `from a import b`, `a.b` may be no module."""
    steps = [step for step in dis.get_instructions(code) if step.opname not in _IGNORED]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            module = "." * level.argval + step.argval
            yield module
            yield from (f"{module}.{name}" if step.argval else module + name for name in members.argval or ())


def _constant(value: Any) -> Any:
    if isinstance(value, CodeType):
        return instructions(value)
    # The order of a set of texts differs from process to process.
    return sorted(map(repr, value)) if isinstance(value, frozenset) else value
