"""All that a value holds and that the user's code in it refers to, as it is in memory."""

import dis
import functools
import io
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from cora_gym import Scenario
from cora_train.runner.data_files import file_hash
from cora_train.runner.user_code import home, is_own, library_hash, load

MEMOISED = type(functools.cache(len))
_STATELESS = type(threading.Lock()), type(threading.RLock()), type(os.environ)
_HEAP_TYPE = 1 << 9
# With these, code can reach a name that is not written in it.
_ANY_ATTRIBUTE = {"getattr", "vars", "__dict__", "getmembers", "attrgetter"}
_ANY_GLOBAL, _ANY_MODULE = {"globals", "eval", "exec"}, {"import_module", "__import__", "modules"}
# Python's own notes on a class or module. Some hold places, and some appear only once it is used.
_NOTES = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__slotnames__", "_abc_impl"),
    *("__firstlineno__", "__annotations__", "__annotate_func__", "__annotations_cache__"),
    *("__orig_bases__", "__parameters__", "__dataclass_fields__", "__warningregistry__"),
    *("__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__"),
}


class Contents(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles values without what differs between processes. The result is never loaded.

    Attributes:
        whole: whether every part could be pickled.
        modules: for each of the user's modules that is used as an object, the attributes in use.
        imported: those that are imported inside a function, by name.
        variables: the environment variables that the code may read; None for those not set.
        caches: the user's functions that remember their results.
    """

    def __init__(self, *values: Any) -> None:
        self.pickled, self.whole = io.BytesIO(), True
        super().__init__(self.pickled, protocol=5)
        self.modules: dict[ModuleType, dict[str, Any]] = {}
        self.imported: dict[str, ModuleType] = {}
        self.homes: dict[str, Any] = {}
        self.arrays: list[Any] = []
        self.caches: list[Any] = []
        self._names, self._texts = {"__getattr__"}, dict[str, str]()
        self._waiting = list(values)
        while self._waiting:
            try:
                self.dump(self._waiting.pop())
            except Exception:
                self.whole = False
            self._waiting = self._waiting or self._reached_by_name()
        texts = self._texts if self._names & {"environ", "getenv"} else ()
        self.variables = {text: os.environ.get(text) for text in texts if text.isidentifier()}

    def persistent_id(self, value: Any) -> Any:
        """One form for equal values, which pickle would tell apart by identity or by order."""
        if type(value) is str:
            return self._texts.setdefault(value, value)
        if type(value) is bytes:
            return bytearray(value)
        if type(value) is tuple:
            return list(value)
        if type(value) in (set, frozenset):
            return "set", sorted(value, key=repr)
        if type(value) is CellType:
            with suppress(ValueError):
                return "cell", self._refer(value.cell_contents)
            return "empty cell"
        if type(value) is CodeType:  # Without its file and line numbers.
            counts = value.co_argcount, value.co_kwonlyargcount, value.co_flags
            names = value.co_names, value.co_varnames, value.co_freevars
            return value.co_code, value.co_exceptiontable, value.co_consts, repr((counts, names))
        if issubclass(type(value), np.dtype):
            return "dtype", repr(value)
        return None

    def reducer_override(self, value: Any) -> Any:
        space = vars(value) if isinstance(value, ModuleType) else home(value)
        self.homes[space["__name__"]] = space
        if (parts := self._code(value, is_own(space)) or self._data(value, is_own(space))) is None:
            return super().reducer_override(value)
        self._waiting += parts  # For later, so that one that fails does not hide the others.
        return list, (len(parts),)

    def _code(self, value: Any, own: bool) -> list[Any] | None:
        """The parts of a module, function or class, unless it is a library's and has a name."""
        if isinstance(value, ModuleType):
            return self._take(value, _attributes(value)) if own else [value.__name__]
        if not isinstance(value, FunctionType | type):
            return None
        if not own and super().reducer_override(value) is NotImplemented:
            return None
        if isinstance(value, FunctionType):
            held = value.__closure__, value.__defaults__, value.__kwdefaults__, vars(value)
            return [value.__code__, held, self._named_by(value)]
        if value.__flags__ & _HEAP_TYPE:
            return [value.__name__, type(value), value.__bases__, _attributes(value)]
        return [value.__name__]

    def _named_by(self, function: FunctionType) -> list[Any]:
        """Its globals and the modules that it imports; for a library's, only that library."""
        if not is_own(space := function.__globals__):
            return [space["__name__"], library_hash(space)]
        steps, names, libraries = list(_steps(function.__code__)), set(), []
        for i, step in enumerate(steps):
            self._names.add(step.argval if step.opcode in dis.hasname else "")
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"):
                names.add(step.argval)
            elif step.opname == "IMPORT_NAME":
                level, taken = (each.argval for each in steps[i - 2 : i])
                modules, library = load("." * level + step.argval, taken, space)
                self.imported |= modules
                libraries.append(library)
        if names & _ANY_GLOBAL:
            names |= {name for name in space if not name.startswith("__")}
            self._names |= _ANY_ATTRIBUTE
        return [self._named({name: space[name] for name in names if name in space}), libraries]

    def _reached_by_name(self) -> list[Any]:
        """The attributes of modules that the code so far may use. They can lead to more code."""
        for text in self._texts if self._names & _ANY_MODULE else ():
            if text != "__main__" and (module := sys.modules.get(text)) and is_own(vars(module)):
                self.imported[text] = module
        for module in self.imported.values():
            self._refer(module)
        parts, anything = [], self._names & _ANY_ATTRIBUTE
        for module, used in list(self.modules.items()):
            unused = {n: v for n, v in _attributes(module).items() if n not in used}
            if new := {n: v for n, v in unused.items() if anything or n in self._names}:
                parts += self._take(module, new)
        return parts

    def _take(self, module: ModuleType, attributes: dict[str, Any]) -> list[Any]:
        self.modules.setdefault(module, {}).update(attributes)
        return [(self._refer(module), part) for part in self._named(attributes)]

    def _named(self, variables: dict[str, Any]) -> list[Any]:
        return [(name.encode(), self._refer(value)) for name, value in sorted(variables.items())]

    def _refer(self, value: Any) -> Any:
        """A user's module by its number, and a path from the working folder, which may move."""
        if isinstance(value, ModuleType) and is_own(vars(value)):
            self.modules.setdefault(value, {})
            return "module", list(self.modules).index(value)
        if isinstance(value, str | Path) and f"{value}{os.sep}".startswith(f"{Path.cwd()}{os.sep}"):
            return type(value), str(value).removeprefix(str(Path.cwd()))
        return value

    def _data(self, value: Any, own: bool) -> list[Any] | None:
        """The parts of an object whose own pickle holds too little, or addresses and caches."""
        if isinstance(value, Scenario):
            return [type(value), sorted(vars(value).items())]
        if type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
            self.arrays.append(value)
            return [value.dtype, value.shape]
        if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
            flat = value.detach().cpu().to_dense().contiguous().reshape(-1)
            return [str(value.dtype), tuple(value.shape), flat.view(torch.uint8).numpy()]
        if (pandas := sys.modules.get("pandas")) and type(value) is pandas.DataFrame:
            columns = [(column.dtype, column.to_numpy()) for _, column in value.items()]
            return [value.columns, value.index, value.attrs, columns]
        if isinstance(value, np.vectorize):
            return [value.pyfunc, value.otypes, value.excluded, value.signature]
        if type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__"):
            return [value.__wrapped__, sorted(getattr(value, "targetoptions", {}).items())]
        if isinstance(value, _STATELESS):
            return [type(value).__name__]
        if isinstance(value, io.TextIOWrapper | io.BufferedReader | io.BufferedWriter):
            if value.closed or not value.readable():
                return ["file"]
            return [digest] if (digest := file_hash(value.name)) else None
        if isinstance(value, MEMOISED) and own:
            self.caches.append(value)
        if own and type(value) not in self.dispatch_table:
            # Its `__getstate__` may leave out a model that it loads again from a file.
            return [type(value), dict(getattr(value, "__dict__", {})), value.__reduce_ex__(4)]
        return None


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _steps(constant)


def _attributes(holder: Any) -> dict[str, Any]:
    return {name: value for name, value in sorted(vars(holder).items()) if name not in _NOTES}
