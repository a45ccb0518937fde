"""What a function refers to: its globals, its closure, and the modules that it imports."""

import dis
import importlib
import importlib.util
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, reduce
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from cora_train.runner.bytecode import nested
from cora_train.runner.user_code import is_own, library_hash

Import = tuple[str, int, tuple[str, ...]]  # The module, its leading dots, the names taken from it.
HEAP_TYPE = 1 << 9
IMPORT_SYSTEM = {"__builtins__", "__cached__", "__loader__", "__path__", "__spec__"}


class Uses(NamedTuple):
    globals: frozenset[str]
    names: frozenset[str]  # of globals, attributes and modules
    texts: frozenset[str]
    imports: tuple[Import, ...]


@lru_cache(4096)
def uses(code: CodeType) -> Uses:
    loaded, names, texts, imports = set(), set[str](), set[str](), []
    for each in nested(code):
        names.update(part for name in each.co_names for part in name.split("."))
        for constant in each.co_consts:
            members = constant if isinstance(constant, tuple | frozenset) else [constant]
            texts.update(text for text in members if isinstance(text, str))
        steps = [step for step in dis.get_instructions(each) if step.opname != "EXTENDED_ARG"]
        for i, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"):
                loaded.add(step.argval)
            elif step.opname == "IMPORT_NAME":
                imports.append((step.argval, steps[i - 2].argval, steps[i - 1].argval or ()))
    return Uses(frozenset(loaded), frozenset(names), frozenset(texts), tuple(imports))


def closure(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:
            yield "an empty cell"


def load(imports: Iterable[Import], space: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Import the user's modules among these. For any other, give a text that stands for it."""
    for written, level, taken in imports:
        name = importlib.util.resolve_name("." * level + written, space.get("__package__"))
        if (top := _top_level(name)) is None or not is_own(top):
            yield name, "missing" if top is None else library_hash(top)
            continue
        with suppress(ImportError):  # The function may expect that, or never get so far.
            __import__(name, fromlist=taken)
        parts = name.split(".")
        parents = (".".join(parts[: i + 1]) for i in range(len(parts)))
        for each in (*parents, *(f"{name}.{part}" for part in taken)):
            if isinstance(module := sys.modules.get(each), ModuleType):
                yield each, module


def is_own_module(text: str) -> bool:
    """Whether a text is the name of a module of the user's that is loaded."""
    module = sys.modules.get(text)
    return isinstance(module, ModuleType) and text != "__main__" and is_own(vars(module))


def _top_level(name: str) -> Mapping[str, Any] | None:
    """Enough of the top-level package to tell whose it is, without importing it."""
    top = name.partition(".")[0]
    if isinstance(module := sys.modules.get(top), ModuleType):
        return vars(module)
    if (spec := importlib.util.find_spec(top)) is None:
        return None
    file = spec.origin if spec.has_location else None
    return {"__name__": top, "__file__": file, "__path__": spec.submodule_search_locations}


def home(value: Any) -> Mapping[str, Any]:
    """The namespace of the module that a class or function names as its own."""
    name = getattr(value, "__module__", None) or "builtins"
    return vars(module) if (module := sys.modules.get(name)) else {"__name__": name}


def is_at(space: Mapping[str, Any], qualname: str, value: Any) -> bool:
    first, *rest = qualname.split(".")
    with suppress(KeyError, AttributeError):
        found = reduce(getattr, rest, space[first])
        return getattr(found, "__func__", found) is value
    return False


def made_at_run_time(space: Mapping[str, Any], kind: type) -> bool:
    """Whether a library's function made this class, as `make_dataclass` does."""
    in_python = any(isinstance(value, FunctionType) for value in vars(kind).values())
    return in_python and not is_at(space, kind.__qualname__, kind)


def public(space: Mapping[str, Any]) -> set[str]:
    return {name for name in space if not name.startswith("__")}
