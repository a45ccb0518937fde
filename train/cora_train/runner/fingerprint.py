"""A hash of a value's pickle, with the user's code in it, which is the same in every process."""

import ast
import hashlib
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cora_train.runner.contents import Contents
from cora_train.runner.user_code import is_own, library_hash

VERSION = 2  # Fingerprints of two versions cannot be compared.
UNKNOWN = "unknown-"


def fingerprint(value: Any) -> str:
    """Changes with anything that `value` holds or that its code refers to.

    Where a part cannot be pickled, such as a generator or a socket, no two calls give the same.
    """
    contents = Contents(value)
    if not contents.whole:
        return UNKNOWN + uuid.uuid4().hex[:12]
    digest = hashlib.sha256(contents.pickled.getvalue())
    for array in contents.arrays:
        digest.update(array.tobytes())
    hashes = {library_hash(home) for home in contents.homes.values() if not is_own(home)}
    libraries = sorted(hashes - {""})
    variables = [item for item in sorted(contents.variables.items()) if item[1] is not None]
    digest.update(repr((libraries, variables)).encode())
    return digest.hexdigest()[:12]


def forget_results(*values: Any) -> None:
    """Empty the user's `functools` caches, so that a file read through one is read as it is now."""
    for function in Contents(*values).caches:
        function.cache_clear()


def value_text(value: Any, show: Callable[[Any], str] = repr) -> str:
    """A literal as itself, and anything else by a hash: its `repr` may leave out what it holds."""
    with suppress(ValueError, SyntaxError, TypeError):
        literal = ast.parse(repr(value), mode="eval")
        has_order = not any(isinstance(node, ast.Set) for node in ast.walk(literal))
        if has_order and type(ast.literal_eval(literal)) is type(value):
            return show(value)
    return str(value) if isinstance(value, float | Path) else f"<{fingerprint(value)}>"
