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
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from cora_gym import Scenario
from cora_train.runner.fingerprint import Walk, fingerprint
from cora_train.runner.object_state import MEMOISED
from cora_train.runner.references import home
from cora_train.runner.user_code import is_own, own_modules


class CannotTravel(Exception):
    """A worker cannot run this piece as this process would."""


class Parcel(NamedTuple):
    content: bytes
    variables: dict[str, str | None]
    expected: str | None  # The fingerprint, where the worker has to import the code itself.


def pack(piece: Callable[[], Any]) -> Parcel:
    walk, modules = Walk(piece, read_arrays=False), own_modules()
    try:
        with _by_value(modules):
            pickler = _Pickler(content := io.BytesIO())
            for module in {*modules.values(), *walk.used}:
                pickler.globals_ref[id(vars(module))] = _Globals(module)
            pickler.dump((walk.used, walk.imported, piece))
        return Parcel(content.getvalue(), walk.variables, None)
    except Exception:  # A global is an open file, a lock or the like.
        try:
            by_name = cloudpickle.dumps(({}, {}, piece))
        except Exception as error:
            raise CannotTravel(str(error)) from None
        return Parcel(by_name, walk.variables, fingerprint(piece))


@contextmanager
def unpacked(parcel: Parcel) -> Iterator[Callable[[], Any]]:
    """The piece, with none of the user's modules left over from before it, or after it."""
    _forget_classes()
    before = {name: sys.modules.pop(name) for name in own_modules()}
    variables = {name: os.environ.get(name) for name in parcel.variables}
    _set_variables(parcel.variables)
    importlib.invalidate_caches()
    imported: dict[str, ModuleType] = {}
    try:
        try:
            used, imported, piece = pickle.loads(parcel.content)
        except Exception as error:
            raise CannotTravel(f"{type(error).__name__}: {error}") from None
        for module, attributes in used.items():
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


def _forget_classes() -> None:
    """Or cloudpickle would update an earlier copy of a class, and keep its deleted attributes.

    It has no public way to forget them, so a new class shows whether this has worked.
    """

    class Probe:
        pass

    pickled = cloudpickle.dumps(Probe)
    with suppress(AttributeError):
        cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_BY_ID.clear()
    if pickle.loads(pickled) is Probe:
        raise CannotTravel("with this version of cloudpickle, they may hold old copies of classes")


def _set_variables(variables: dict[str, str | None]) -> None:
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


class _Globals(NamedTuple):
    """Stands for a module's own dictionary, so that `module.x` and its functions' `x` stay one."""

    module: ModuleType

    def __reduce__(self) -> Any:
        return vars, (self.module,)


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
        return super().reducer_override(value)


def _empty_module(names: dict[str, Any]) -> ModuleType:
    _fill(module := ModuleType(names["__name__"]), names)
    return module


def _fill(value: Any, attributes: dict[str, Any]) -> None:
    vars(value).update(attributes)


def _memoised(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


@contextmanager
def _by_value(modules: dict[str, ModuleType]) -> Iterator[None]:
    with ExitStack() as stack:
        for name in modules.keys() - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, modules[name])
        yield
