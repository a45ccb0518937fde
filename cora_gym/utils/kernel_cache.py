"""Machine code on disk, which is used only if it is whole and was made from today's code.

Numba's own cache looks at the file of one function, so it misses an edit to a kernel or a constant
in another, and it raises on a damaged entry. Here an entry is one file, with no index for
processes to race on. Its checksum covers the code too, so a stale entry fails as a damaged one.
"""

import hashlib
import os
import pickle
import sys
from contextlib import suppress
from enum import Enum
from functools import cache, cached_property
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from cora_gym.utils import bytecode as _bytecode
from cora_gym.utils.files import atomic
from cora_gym.utils.notices import announce

SUFFIX = ".kernel"
_BUILT_INTO_NUMBA = {"numba", "numpy", *sys.stdlib_module_names}
_NOT_IN_THE_CODE = ("NUMBA_CACHE", "NUMBA_DEBUG_CACHE", "NUMBA_NUM_THREADS", "NUMBA_THREADING")


class KernelCache:
    """Takes the place of a Numba dispatcher's `_cache`. No failure here reaches the caller."""

    cache_path = None

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._function = kernel, kernel.py_func
        self._first_seen: str | None = None

    def has_entries(self) -> bool:
        """Whether it has been compiled before, for this shape. Numba is not loaded to tell."""
        with suppress(Exception):
            return any(path.name.startswith(self._prefix) for path in self._folder.iterdir())
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        context.refresh()
        with suppress(Exception):
            key = self._key()
            # Numba links by name, so other code or another shape must not have the same one.
            self._function.__qualname__ = f"{self._function.__code__.co_qualname}_{key[:12]}"
            entry = self._path(signature, context.codegen()).read_bytes()
            if entry[:32] == self._checksum(key, signature, entry[32:]):
                return CompileResult._rebuild(context, *pickle.loads(entry[32:]))
        _announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        from numba.core import serialize

        with suppress(Exception):
            if not compiled.library.has_dynamic_globals:
                payload = serialize.dumps(compiled._reduce())
                checksum = self._checksum(self._key(), signature, payload)
                path = self._path(signature, compiled.codegen)
                path.unlink(missing_ok=True)  # The new file would inherit a mode that bars reading.
                with atomic(path) as file:
                    file.write(checksum + payload)

    def flush(self) -> None:
        """No entry can be stale, so there is nothing to drop."""

    @cached_property
    def _folder(self) -> Path:
        """The first that can be written: in NUMBA_CACHE_DIR, beside the source, or the user's."""
        source = Path(self._function.__code__.co_filename).resolve(strict=True).parent
        own = f"{source.name}-{_hash(str(source))[:16]}"
        chosen = os.environ.get("NUMBA_CACHE_DIR")
        for folder in *([Path(chosen, own)] if chosen else []), source / "__pycache__":
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
        import platformdirs

        (folder := platformdirs.user_cache_path("cora-gym") / own).mkdir(
            parents=True, exist_ok=True
        )
        return folder

    @cached_property
    def _prefix(self) -> str:
        code, cells = self._function.__code__, self._function.__closure__ or ()
        shape = [_describe(cell.cell_contents, set(), []) for cell in cells]
        which = _hash(code.co_qualname, shape, sys.implementation.cache_tag, np.__version__)
        return f"{Path(code.co_filename).stem}.{code.co_name.strip('<>')}-{which[:12]}"

    def _path(self, signature: Any, codegen: Any) -> Path:
        """A file for each shape, signature and machine. An edit replaces it, and adds none."""
        which = _hash(signature, codegen.magic_tuple(), sys.modules["numba"].__version__)
        return self._folder / f"{self._prefix}-{which[:12]}{SUFFIX}"

    def _key(self) -> str:
        """A hash of this kernel and of all that it reaches."""
        reached, parts = [self._kernel], []
        for kernel in reached:  # The list grows as kernels are described.
            called: list[Any] = []
            part = _hash(_describe([kernel.py_func, sorted(kernel.options.items())], set(), called))
            reached += [each for each in called if each not in reached]
            parts.append((part, [reached.index(each) for each in called]))
            kernel.cache._first_seen = kernel.cache._first_seen or part
            if kernel.cache._first_seen != part:
                raise LookupError("a global has changed since a kernel was compiled with it")
        flags = [item for item in os.environ.items() if item[0].startswith("NUMBA_")]
        return _hash(parts, sorted(f for f in flags if not f[0].startswith(_NOT_IN_THE_CODE)))

    @staticmethod
    def _checksum(key: str, signature: Any, payload: bytes) -> bytes:
        return hashlib.sha256(_hash(key, _argument(signature)).encode() + payload).digest()


@cache
def _announce() -> None:
    """Once in a process."""
    announce(
        "cora-gym is compiling kernels, which takes a few seconds. They are kept for next time."
    )


def _argument(kind: Any) -> Any:
    """Numba's name for a named tuple leaves out the order of its fields."""
    members = kind if isinstance(kind, tuple) else getattr(kind, "types", ())
    return repr(kind), list(getattr(kind, "fields", ())), [_argument(each) for each in members]


def _describe(value: Any, names: set[str], reached: list[Any], inside: tuple[Any, ...] = ()) -> Any:
    """`value` as literals. `names` are the attributes in use; kernels are added to `reached`."""

    def each(values: Any) -> list[Any]:
        return [_describe(one, names, reached, (*inside, value)) for one in values]

    if any(value is outer for outer in inside):
        return "itself"
    if hasattr(value, "py_func"):
        if value not in reached:
            reached.append(value)
        return "kernel", reached.index(value)
    if isinstance(value, FunctionType | ModuleType | type):
        home = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
        if home.partition(".")[0] in _BUILT_INTO_NUMBA:
            return home, value.__name__
    if isinstance(value, FunctionType):
        names = {name for code in _bytecode.nested(value.__code__) for name in code.co_names}
        used = [item for item in value.__globals__.items() if item[0] in names]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return _bytecode.describe(value.__code__), each([sorted(used), cells, value.__defaults__])
    if isinstance(value, ModuleType):
        return each(sorted(item for item in vars(value).items() if item[0] in names))
    if isinstance(value, type):
        parts = [getattr(value, name, None) for name in ("_fields", "_field_defaults")]
        return value.__qualname__, repr(parts), each(value if issubclass(value, Enum) else ())
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", None), each(value)
    if isinstance(value, set | frozenset):
        return sorted(each(value))
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    return repr(value)


def _hash(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
