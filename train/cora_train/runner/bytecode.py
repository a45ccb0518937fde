"""What a function's code does, apart from where it was written."""

from collections.abc import Iterator
from types import CodeType
from typing import Any


def nested(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of the lambdas, comprehensions and classes inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def describe(code: CodeType) -> str:
    """The same text in every process. File names, line numbers and comments are not in it."""
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    return repr((code.co_code, code.co_exceptiontable, counts, names, _constant(code.co_consts)))


def _constant(value: Any) -> str:
    if isinstance(value, CodeType):
        return describe(value)
    if isinstance(value, tuple):
        return f"({','.join(map(_constant, value))})"
    if isinstance(value, frozenset):  # Its order follows PYTHONHASHSEED.
        return f"{{{','.join(sorted(map(_constant, value)))}}}"
    return repr(value)
