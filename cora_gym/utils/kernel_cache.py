"""Numba's own cache, in a folder for each kernel, version of its source, and signature.

Left to itself, Numba misses an edit to a helper or a constant in another file, runs or raises on
a damaged entry, and can mix up two signatures that two processes store at once. So each signature
has a folder to itself, with a checksum:

    cora-kernels/<kernel and shape>/<hash of the source>/<hash of signature and machine>/

If anything here fails, the kernel is compiled without a cache.
"""

import hashlib
import inspect
import marshal
import os
import pickle
import shutil
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from cora_gym.utils.notices import announce

FOLDER = "cora-kernels"
_BUILT_INTO_NUMBA = {"numba", "numpy", *sys.stdlib_module_names}
_NOT_IN_THE_CODE = ("NUMBA_CACHE", "NUMBA_DEBUG_CACHE", "NUMBA_NUM_THREADS", "NUMBA_THREADING")
_CONFIG_LOCK = threading.Lock()


class KernelCache:
    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        self._first_hash: str | None = None

    def has_entries(self) -> bool:
        """Whether this source has been compiled for this shape. Numba is not loaded to tell."""
        with suppress(Exception):
            return (self._versions / self.source_hash()).is_dir()
        return False

    def attach(self, dispatcher: Any) -> None:
        """Choose the folder whenever Numba asks the dispatcher to compile a signature."""
        with suppress(AttributeError):
            dispatcher.compile = partial(self._compile, dispatcher, dispatcher.compile)

    def source_hash(self) -> str:
        """A hash of the kernel's file, and of the kernels and constants that it names."""
        function, code = self._function, self._function.__code__
        # Numba clears this flag when a kernel runs under a profiler.
        code = code.replace(co_flags=code.co_flags | inspect.CO_OPTIMIZED)
        names = _names(code)
        values = [function.__globals__[name] for name in names if name in function.__globals__]
        values += [*self._closure(), function.__defaults__]
        found = _hash(
            Path(code.co_filename).read_bytes(),
            marshal.dumps(code, 2),  # The file may have been edited since it was imported.
            [_describe(value, names) for value in values],
            self._options,
        )
        self._first_hash = self._first_hash or found
        if found != self._first_hash:
            raise LookupError("it may have been compiled with a value that has changed since")
        return found

    def _compile(self, dispatcher: Any, compile_: Callable[[Any], Any], signature: Any) -> Any:
        if signature in dispatcher.signatures:
            return compile_(signature)
        entry, stored = None, False
        with suppress(Exception):
            entry, stored = self._prepare(dispatcher, signature)
        if not stored:
            _announce()
        try:
            compiled = compile_(signature)
        except Exception:  # Numba could not load or store it. A fault in the kernel raises again.
            if entry:
                shutil.rmtree(entry, ignore_errors=True)
            return compile_(signature)
        if entry and not stored:
            with suppress(OSError):
                (entry / "checksum").write_bytes(_checksum(entry))
        return compiled

    def _prepare(self, dispatcher: Any, signature: Any) -> tuple[Path, bool]:
        """Point Numba at the signature's folder. Returns that, and whether the code is there."""
        version = self._versions / self.source_hash()
        for other in self._versions.glob("*"):
            if other != version:  # So that old versions do not pile up.
                shutil.rmtree(other, ignore_errors=True)
        entry = version / _hash(_argument(signature), _compiler(dispatcher))
        stored = _is_whole(entry)
        if entry.exists() and not stored:
            shutil.rmtree(entry)
        entry.mkdir(parents=True, exist_ok=True)
        # Numba links by name, so other code or another shape must not have the same one.
        self._function.__qualname__ = f"{self._function.__name__}_{version.name}"
        _cache_in(entry, dispatcher)
        return entry, stored

    @cached_property
    def _versions(self) -> Path:
        """The folder of this kernel and shape. Numba too must be able to pickle the closure."""
        code = self._function.__code__
        closure = pickle.dumps(self._closure())
        shape = _hash(code.co_qualname, closure, sys.implementation.cache_tag, np.__version__)
        file = Path(code.co_filename).resolve(strict=True)
        return _root(file.parent) / f"{file.stem}.{code.co_name.strip('<>')}-{shape}"

    def _closure(self) -> list[Any]:
        return [cell.cell_contents for cell in self._function.__closure__ or ()]


def _root(source: Path) -> Path:
    """The first that can be written: in NUMBA_CACHE_DIR, beside the source, or the user's."""
    own = Path(FOLDER, f"{source.name}-{_hash(str(source))}")
    beside = source / "__pycache__" / FOLDER
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for folder in [chosen / own, beside] if chosen else [beside]:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    import platformdirs

    return platformdirs.user_cache_path("cora-gym") / own


def _cache_in(folder: Path, dispatcher: Any) -> None:
    """Numba reads the setting only here, so the user's own functions keep their folder."""
    from numba import config

    with _CONFIG_LOCK:
        before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            config.CACHE_DIR = before


def _checksum(entry: Path) -> bytes:
    digest = hashlib.sha256()
    for path in sorted(entry.rglob("*")):
        if path.is_file() and path.name != "checksum":
            digest.update(path.read_bytes())
    return digest.digest()


def _is_whole(entry: Path) -> bool:
    with suppress(OSError):
        return (entry / "checksum").read_bytes() == _checksum(entry)
    return False


def _compiler(dispatcher: Any) -> Any:
    """Numba's version, the processor, and the settings that change the machine code."""
    import numba

    settings = [
        (name, value)
        for name, value in sorted(os.environ.items())
        if name.startswith("NUMBA_") and not name.startswith(_NOT_IN_THE_CODE)
    ]
    return numba.__version__, dispatcher.targetctx.codegen().magic_tuple(), settings


def _argument(kind: Any) -> Any:
    """Numba's name for a named tuple leaves out the order of its fields."""
    members = kind if isinstance(kind, tuple) else getattr(kind, "types", ())
    return repr(kind), list(getattr(kind, "fields", ())), [_argument(each) for each in members]


def _names(code: CodeType) -> list[str]:
    """The globals and attributes that the code uses, in its comprehensions too."""
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def _describe(value: Any, names: list[str]) -> Any:
    """A value that Numba freezes into a kernel, as literals. Of a module, only `names` count."""
    if isinstance(getattr(value, "cache", None), KernelCache):
        return value.cache.source_hash()
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in _BUILT_INTO_NUMBA:
            return value.__name__
        return [_describe(vars(value)[name], names) for name in names if name in vars(value)]
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [_describe(each, names) for each in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, int | float | str | None):
        return value
    if value.__module__ in _BUILT_INTO_NUMBA:
        return value.__module__, value.__name__
    raise TypeError(f"an edit to {value!r} could go unnoticed")


@cache
def _announce() -> None:
    """Once in a process."""
    announce(
        "cora-gym is compiling kernels, which takes a few seconds. They are kept for next time."
    )


def _hash(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
