"""A user's own code: noticing that it has changed, and sending it to workers that lack it."""

import ast
import hashlib
import importlib.util
import sys
import sysconfig
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import cloudpickle

_OURS = ("cora_gym", "cora_agents", "cora_train")


def code_hash(agent_class: type) -> str:
    """Changes with the class's file, and with the user's modules that this imports."""
    module = sys.modules.get(agent_class.__module__)
    file = Path(getattr(module, "__file__", None) or "")
    if not file.is_file() or getattr(module, agent_class.__qualname__, None) is not agent_class:
        return _pickle_hash(agent_class)  # Typed at a prompt, or made by a function.
    codes, waiting = {}, [(agent_class.__module__, file)]
    while waiting:
        name, file = waiting.pop()
        if name not in codes:
            codes[name] = code = file.read_bytes()
            imported = _imports(code, sys.modules[name].__package__)
            waiting += [(each, own) for each in imported if (own := _own_file(each))]
    return _hash(b"".join(codes[name] for name in sorted(codes)))


def value_text(value: Any, show: Callable[[Any], str] = repr) -> str:
    """A literal as itself, and anything else by a hash: its `repr` may leave out what it holds."""
    with suppress(ValueError, SyntaxError):
        ast.literal_eval(repr(value))
        return show(value)
    return str(value) if isinstance(value, float | Path) else f"<{_pickle_hash(value)}>"


def send_by_value(agent_class: type) -> None:
    """A worker may lack the class's module, or have an older one loaded, so send it the code."""
    if _own_file(agent_class.__module__):
        module = sys.modules[agent_class.__module__]
        cloudpickle.register_pickle_by_value(module)
        try:
            cloudpickle.dumps(agent_class)
        except Exception:  # It uses an open file or the like, so workers have to import it.
            cloudpickle.unregister_pickle_by_value(module)


@contextmanager
def nearby_code_by_value() -> Iterator[None]:
    """Pickle the code of modules in the working folder or the script's, which a cluster lacks."""
    folders = {Path.cwd(), Path(sys.path[0]).absolute()}
    registered, nearby = cloudpickle.list_registry_pickle_by_value(), []
    for name, module in list(sys.modules.items()):
        top, file = name.partition(".")[0], getattr(module, "__dict__", {}).get("__file__")
        if not isinstance(file, str) or top in (*_OURS, "__main__") or name in registered:
            continue
        homes = (folder / each for folder in folders for each in (top, f"{top}.py"))
        if module.__name__ == name and any(map(Path(file).absolute().is_relative_to, homes)):
            nearby.append(module)
    for module in nearby:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in nearby:
            cloudpickle.unregister_pickle_by_value(module)


def _own_file(name: str) -> Path | None:
    """The source of a loaded module, unless it is Python's, an installed library's or ours."""
    file = Path(getattr(sys.modules.get(name), "__dict__", {}).get("__file__") or "")
    installed = {"site-packages", "dist-packages"}.intersection(file.parts)
    if installed or file.is_relative_to(sysconfig.get_path("stdlib")):
        return None
    usable = file.suffix == ".py" and file.is_file() and name.partition(".")[0] not in _OURS
    return file if usable else None


def _imports(code: bytes, package: str | None) -> Iterator[str]:
    """The names that may be modules which `code` imports."""
    with suppress(SyntaxError, ValueError, ImportError):
        for node in ast.walk(ast.parse(code)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def _pickle_hash(value: Any) -> str:
    try:
        return _hash(cloudpickle.dumps(value))
    except Exception:  # Nothing shows that it is the same as before, so it counts as new.
        return uuid.uuid4().hex[:12]


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
