"""A hash of code and data as they are in memory, which is the same in every process."""

import ast
import hashlib
import os
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from cora_train.runner import bytecode as _bytecode
from cora_train.runner import references as _references
from cora_train.runner.object_state import LITERALS, MEMOISED, class_attributes, state
from cora_train.runner.user_code import is_own, library_hash

UNKNOWN = "unknown-"
# With these, code can reach a name that is not written in it.
_ANY_ATTRIBUTE = {"getattr", "vars", "__dict__", "getmembers", "attrgetter", "eval"}
_ANY_GLOBAL, _ANY_MODULE = {"globals", "eval", "exec"}, {"import_module", "__import__", "modules"}


def fingerprint(value: Any) -> str:
    """Changes with anything that `value` holds or that its code refers to.

    Where a part cannot be read, such as a generator or a socket, no two calls give the same.
    """
    walk = Walk(value)
    return walk.digest.hexdigest()[:12] if walk.whole else UNKNOWN + uuid.uuid4().hex[:12]


def forget_results(value: Any) -> None:
    """Empty the user's `functools` caches, so that a file read through one is read as it is now."""
    for function in Walk(value, read_arrays=False).caches:
        function.cache_clear()


def value_text(value: Any, show: Callable[[Any], str] = repr) -> str:
    """A literal as itself, and anything else by a hash: its `repr` may leave out what it holds."""
    with suppress(ValueError, SyntaxError, TypeError):
        literal = ast.parse(repr(value), mode="eval")
        has_order = not any(isinstance(node, ast.Set) for node in ast.walk(literal))
        if has_order and type(ast.literal_eval(literal)) is type(value):
            return show(value)
    return str(value) if isinstance(value, float | Path) else f"<{fingerprint(value)}>"


class Walk:
    """Visits all that a value reaches, in an order that follows from the value alone.

    Attributes:
        whole: whether every part could be read.
        used: for each of the user's modules that is held as an object, the attributes in use.
        imported: those modules that are imported inside a function, by name.
        variables: the environment variables that the code may read; None for those not set.
        caches: the user's functions that remember their results.
    """

    def __init__(self, value: Any, *, read_arrays: bool = True) -> None:
        self.digest, self.whole, self._read_arrays = hashlib.sha256(), True, read_arrays
        self.used: dict[ModuleType, dict[str, Any]] = {}
        self.imported: dict[str, ModuleType] = {}
        self.variables: dict[str, str | None] = {}
        self.caches: list[Any] = []
        self._seen: dict[int, tuple[int, Any]] = {}  # Holding a value keeps its id from reuse.
        self._names, self._texts, self._handed_on = {"__getattr__"}, set[str](), set[ModuleType]()
        waiting = [value]
        while waiting:
            while waiting:
                try:
                    label, parts = self._visit(waiting.pop())
                except Exception:
                    self.whole = False
                    continue
                self.digest.update(f"{len(label)} {len(parts)} {label}".encode(errors="replace"))
                waiting += reversed(parts)
            waiting = self._reached_by_name()

    def _visit(self, value: Any) -> tuple[str, list[Any]]:
        if type(value) in LITERALS:
            if isinstance(value, str) and len(value) < 200:
                self._texts.add(value)
            return repr(value), []
        if type(value) not in (tuple, frozenset) and not isinstance(value, np.generic):
            if id(value) in self._seen:
                return f"#{self._seen[id(value)][0]}", []
            self._seen[id(value)] = len(self._seen), value
        if isinstance(value, ModuleType):
            self._handed_on.add(value)  # Code that we do not read may use any of its attributes.
            return "module", [self._refer(value)]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if type(value) is np.ndarray and not (value.dtype.hasobject or value.dtype.names):
            content = value.tobytes() if self._read_arrays else b""
            return f"{value.dtype.str} {value.shape} {hashlib.sha256(content).hexdigest()}", []
        if type(value) in (set, frozenset):
            return "set", sorted(value, key=lambda v: repr(v) if type(v) is str else fingerprint(v))
        if isinstance(value, MEMOISED) and is_own(_references.home(value)):
            self.caches.append(value)
        return state(value)

    def _function(self, function: FunctionType) -> tuple[str, list[Any]]:
        code, space = function.__code__, function.__globals__
        name, own = f"{space.get('__name__')}.{code.co_qualname} ", is_own(space)
        if not own and _references.is_at(space, code.co_qualname, function):
            return name + library_hash(space), []
        cells = [self._refer(value) for value in _references.closure(function)]
        parts = [cells, function.__defaults__, function.__kwdefaults__, vars(function)]
        if not own:
            return name + library_hash(space) + _bytecode.describe(code), parts
        uses = _references.uses(code)
        self._names |= uses.names
        self._texts |= uses.texts
        names = _references.public(space) if uses.globals & _ANY_GLOBAL else uses.globals
        parts += [self._globals(space, names), self._imports(uses.imports, space)]
        return _bytecode.describe(code), parts

    def _class(self, kind: type) -> tuple[str, list[Any]]:
        space = _references.home(kind)
        if not is_own(space) or not kind.__flags__ & _references.HEAP_TYPE:
            name = f"{kind.__module__}.{kind.__qualname__} {library_hash(space)}"
            if not _references.made_at_run_time(space, kind):
                return name, []
        return f"class {kind.__name__}", [type(kind), kind.__bases__, class_attributes(kind)]

    def _refer(self, value: Any) -> Any:
        """A module's name in its place. The attributes in use follow once all code is read."""
        if not isinstance(value, ModuleType):
            return value
        if not is_own(vars(value)):
            return "library", value.__name__, library_hash(vars(value))
        self.used.setdefault(value, {})
        return "module", list(self.used).index(value)

    def _globals(self, space: Mapping[str, Any], names: Iterable[str]) -> list[Any]:
        return [(n, _movable(self._refer(space[n]))) for n in sorted(names) if n in space]

    def _imports(self, imports: Iterable[_references.Import], space: Mapping[str, Any]) -> Any:
        found = []
        for name, module in _references.load(imports, space):
            if isinstance(module, ModuleType):
                self.imported[name] = module
            found.append((name, self._refer(module)))
        return found

    def _reached_by_name(self) -> list[Any]:
        """What the names and texts met so far add. It can lead to more code, and more names."""
        parts: list[Any] = []
        if self._names & _ANY_MODULE:
            named = sorted(filter(_references.is_own_module, self._texts - self.imported.keys()))
            parts += self._imports([(name, 0, ()) for name in named], {}) if named else []
        if self._names & {"environ", "getenv"}:
            for name in sorted(filter(str.isidentifier, self._texts - self.variables.keys())):
                self.variables[name] = os.environ.get(name)
                parts += [(name, os.environ[name])] if name in os.environ else []
        for module, used in list(self.used.items()):
            space = vars(module)
            anything = module in self._handed_on or self._names & _ANY_ATTRIBUTE
            names = self._names | (_references.public(space) if anything else set())
            if new := names & space.keys() - used.keys() - _references.IMPORT_SYSTEM:
                used |= {name: space[name] for name in new}
                parts.append((self._refer(module), self._globals(space, new)))
        return parts


def _movable(value: Any) -> Any:
    """A path within the working folder as a relative one, so that a project can be moved."""
    if isinstance(value, str | Path) and f"{value}{os.sep}".startswith(f"{Path.cwd()}{os.sep}"):
        return type(value), str(value).removeprefix(str(Path.cwd()))
    return value
