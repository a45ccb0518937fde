"""Sending a piece to a worker together with the user's code, as it is in this process's memory.

A worker may lack a user's module, or hold an older one, and the file may differ from what was
imported here. So the code in use is pickled by value, into modules that last for one piece.
"""

import functools
import importlib
import io
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from cora_gym import Scenario
from cora_train.runner.contents import MEMOISED, Contents
from cora_train.runner.fingerprint import fingerprint
from cora_train.runner.user_code import home, is_own, own_modules


class CannotTravel(Exception):
    """A worker cannot run this piece as this process would."""


class Parcel(NamedTuple):
    content: bytes
    variables: dict[str, str | None]
    expected: str | None  # The fingerprint, where the worker has to import the code itself.


def pack(piece: Callable[[], Any]) -> Parcel:
    contents = Contents(piece)
    with _by_value(), suppress(Exception):  # A global is an open file, a lock or the like.
        _Pickler(content := io.BytesIO()).dump((contents.modules, contents.imported, piece))
        return Parcel(content.getvalue(), contents.variables, None)
    try:
        return Parcel(cloudpickle.dumps(({}, {}, piece)), contents.variables, fingerprint(piece))
    except Exception as error:
        raise CannotTravel(str(error)) from None


@contextmanager
def unpacked(parcel: Parcel) -> Iterator[Callable[[], Any]]:
    """The piece, with none of the user's modules left over from before it, or after it."""
    before = {name: sys.modules.pop(name) for name in own_modules()}
    variables = {name: os.environ.get(name) for name in parcel.variables}
    _set_variables(parcel.variables)
    importlib.invalidate_caches()
    imported: dict[str, ModuleType] = {}
    try:
        try:
            modules, imported, piece = pickle.loads(parcel.content)
        except Exception as error:
            raise CannotTravel(f"{type(error).__name__}: {error}") from None
        for module, attributes in modules.items():
            vars(module).update(attributes)
        sys.modules.update(imported)
        if parcel.expected and parcel.expected != fingerprint(piece):
            raise CannotTravel("your code cannot be pickled, and differs from what they import")
        try:
            yield piece
        except (ImportError, AttributeError, NameError) as error:  # Perhaps it was left behind.
            raise CannotTravel(f"{type(error).__name__}: {error}") from None
    finally:
        for name in {*own_modules(), *imported}:
            sys.modules.pop(name, None)
        sys.modules.update(before)
        _set_variables(variables)


def _set_variables(variables: dict[str, str | None]) -> None:
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextmanager
def _by_value() -> Iterator[None]:
    modules = own_modules()
    with ExitStack() as stack:
        for name in modules.keys() - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, modules[name])
        yield


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType) and is_own(space := vars(value)):
            names = {n: space[n] for n in ("__name__", "__package__", "__file__") if n in space}
            path = {"__path__": list(space["__path__"])} if "__path__" in space else {}
            return _empty_module, (names | path,)
        if isinstance(value, Scenario):  # Its own pickler would make second copies of modules.
            return object.__new__, (type(value),), vars(value), None, None, _fill
        if isinstance(value, MEMOISED) and is_own(home(value)):
            return _memoised, (value.__wrapped__, value.cache_parameters())
        if type(value) is functools.cached_property:  # It holds a lock in Python 3.11.
            return type(value), (value.func,), {"attrname": value.attrname}
        if (reduced := super().reducer_override(value)) is NotImplemented:
            return reduced
        if isinstance(value, type) and is_own(home(value)):
            return _class_with, (set(vars(value)), *reduced[:2]), *reduced[2:]
        if isinstance(value, FunctionType) and is_own(space := value.__globals__):
            module = sys.modules.get(space.get("__name__", ""))
            if module and vars(module) is space:
                return _function_in, (module, *reduced[:2]), *reduced[2:]
        return reduced


def _class_with(names: set[str], make: Callable[..., type], arguments: Any) -> type:
    """cloudpickle updates its earlier copy of a class, which may have other attributes."""
    kind = make(*arguments)
    for name in vars(kind).keys() - names - {"__dict__", "__weakref__"}:
        delattr(kind, name)
    return kind


def _function_in(module: ModuleType, make: Callable[..., Any], arguments: Any) -> FunctionType:
    """With the module's own globals, so that `module.x` and the function's `x` stay one."""
    function = make(*arguments)
    return FunctionType(function.__code__, vars(module), closure=function.__closure__)


def _empty_module(names: dict[str, Any]) -> ModuleType:
    _fill(module := ModuleType(names["__name__"]), names)
    return module


def _fill(value: Any, attributes: dict[str, Any]) -> None:
    vars(value).update(attributes)


def _memoised(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
