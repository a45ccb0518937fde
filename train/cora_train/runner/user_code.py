"""The one definition of a user's code, as against Python's, an installed library's and ours.

A user's code is pickled, both to compare it and to send it to workers. A library is known by a hash
of its source files, and workers import it. A package under `site-packages` is the user's
if no installer lists it, if it was installed from a folder or a URL, or if it requires cora-gym.
"""

import hashlib
import importlib.util
import re
import sys
import sysconfig
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from cora_gym.utils import source as _source

# Folders record the versions of these, so a change in them is a change of our code.
NUMERICAL = {
    "gymnasium": "gymnasium",
    "numpy": "numpy",
    "numba": "numba",
    "pandas": "pandas",
    "scipy": "scipy",
    "sklearn": "scikit-learn",
    "stable_baselines3": "stable-baselines3",
    "torch": "torch",
}
_RECORDED = {*_source.PACKAGES, *NUMERICAL}
_SITES = ("site-packages", "dist-packages")
_STDLIB = Path(sysconfig.get_path("stdlib"))


def is_own(namespace: Mapping[str, Any]) -> bool:
    """Whether a module's `vars`, or a function's globals, are the user's."""
    name, file = str(namespace.get("__name__")), _location(namespace)
    top = name.partition(".")[0]
    if top in _RECORDED:
        return False
    if top == "__main__" or file is None:  # Typed at a prompt, or built into Python.
        return top == "__main__" or top not in sys.stdlib_module_names
    return not file.endswith((".so", ".pyd")) and is_own_file(file)


def own_modules() -> dict[str, ModuleType]:
    """The user's modules that are loaded from files, the script aside."""
    return {
        name: module
        for name, module in list(sys.modules.items())
        if issubclass(type(module), ModuleType)
        and (space := object.__getattribute__(module, "__dict__")).get("__name__") == name
        and name not in ("__main__", "__mp_main__")
        and _location(space)
        and is_own(space)
    }


def home(value: Any) -> Mapping[str, Any]:
    """The namespace of the module that a class or function names as its own."""
    name = getattr(value, "__module__", None) or "builtins"
    return vars(module) if (module := sys.modules.get(name)) else {"__name__": name}


def load(name: str, taken: Any, space: Mapping[str, Any]) -> tuple[dict[str, ModuleType], str]:
    """The user's modules that an import statement loads, or else the hash of its library."""
    name = importlib.util.resolve_name(name, space.get("__package__"))
    if isinstance(module := sys.modules.get(top := name.partition(".")[0]), ModuleType):
        package = vars(module)
    elif spec := importlib.util.find_spec(top):  # A library is not loaded for this.
        file = spec.origin if spec.has_location else None
        package = {"__name__": top, "__file__": file, "__path__": spec.submodule_search_locations}
    else:
        return {}, "missing"
    if not is_own(package):
        return {}, library_hash(package)
    with suppress(ImportError):  # The function may expect that, or never get so far.
        __import__(name, fromlist=taken)
    return {each: sys.modules[each] for each in (top, name) if each in sys.modules}, ""


@cache
def is_own_file(file: str) -> bool:
    path = Path(file).absolute()
    if (package := _installed(path)) is not None:
        top = package.name.partition(".")[0]
        return top not in _RECORDED and top not in _libraries(package.parent)
    ours = (Path(sys.modules[n].__path__[0]) for n in _source.PACKAGES if n in sys.modules)
    return not any(map(path.is_relative_to, (_STDLIB, *ours)))


def library_hash(namespace: Mapping[str, Any]) -> str:
    """Changes when a library's files do, unless folders record its version."""
    file, top = _location(namespace), str(namespace.get("__name__")).partition(".")[0]
    if file is None or top in _RECORDED or Path(file).is_relative_to(_STDLIB / "lib-dynload"):
        return ""
    return _files_hash(file)


@cache
def _files_hash(file: str) -> str:
    path = Path(file)
    if (package := _installed(path)) not in (None, path):
        return _files_hash(str(package))
    if package is None and not is_own_file(file):
        return ""
    digest = hashlib.sha256()
    for each in sorted(path.rglob("*")) if path.is_dir() else [path]:
        with suppress(OSError):
            if each.suffix == ".py" or each == path:
                digest.update(each.read_bytes())
            elif each.suffix in (".so", ".pyd"):  # These can be gigabytes.
                digest.update(str(each.stat().st_size).encode())
    return digest.hexdigest()


def _location(namespace: Mapping[str, Any]) -> str | None:
    """A module's file, or the folder of a namespace package."""
    if isinstance(file := namespace.get("__file__"), str):
        return file
    with suppress(Exception):
        return str(next(iter(namespace["__path__"])))
    return None


def _installed(path: Path) -> Path | None:
    """The package or module directly under `site-packages` that `path` belongs to."""
    return next((each for each in (path, *path.parents) if _is_site(each.parent)), None)


@cache
def _is_site(folder: Path) -> bool:
    with suppress(OSError):  # `pip install --target` makes one under any name.
        return folder.name in _SITES or any(folder.glob("*.dist-info"))
    return False


@cache
def _libraries(site: Path) -> frozenset[str]:
    """The top-level names that came from a package index or a system's package manager."""

    def text(path: Path) -> str:
        return path.read_text("utf-8", "replace") if path.is_file() else ""

    names = set()
    for info in site.glob("*.*-info"):
        direct = (info / "direct_url.json").exists() and "conda" not in text(info / "INSTALLER")
        plugin = re.search(r"(?im)^Requires-Dist: cora[-_]gym\b", text(info / "METADATA"))
        if not (direct or plugin):
            listed = f"{text(info / 'RECORD')}\n{text(info / 'top_level.txt')}"
            names |= {info.name.partition("-")[0], *re.findall(r"(?m)^[\w-]+", listed)}
    return frozenset(names)
