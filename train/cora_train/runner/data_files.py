"""The files that a user's code reads as it runs, and a folder's record of them.

Replay cannot stand in for this: the trial that is played again may not read the file that changed.
"""

import hashlib
import json
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from cora_gym.utils import kernel_cache as _kernel_cache
from cora_gym.utils.files import write_text
from cora_train.runner.user_code import is_own_file, own_modules

INPUTS = "inputs.json"
Inputs = dict[str, str | None]  # A hash for each path; None where the file was not there.
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/")
_HOOKS = threading.local()


def file_hash(path: str | Path) -> str | None:
    with suppress(OSError, ValueError):
        if Path(path).is_file():  # Reading a pipe would empty it.
            with Path(path).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return None


@contextmanager
def watching(ignored: Path | None = None) -> Iterator[Callable[[], Inputs]]:
    """Note the files that this thread reads. Call what it yields for those so far."""
    read: Inputs = {}
    written, unpickled, loaded = set(), set(), set(sys.modules)
    outer = getattr(_HOOKS, "current", None)

    def note(file: Any, writes: bool = False) -> None:
        path = Path(os.path.abspath(os.fsdecode(file)))  # noqa: PTH100, a link may be moved.
        here = path.is_relative_to(Path.cwd())
        name = (path.relative_to(Path.cwd()) if here else path).as_posix()
        if writes:
            written.add(name)
        elif name not in read and name not in written and _is_data(path, ignored):
            read[name] = file_hash(path)
            if outer:
                outer("open", (path, "r", os.O_RDONLY))

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "pickle.find_class":
            unpickled.add(arguments[0])
        elif event == "sqlite3.connect":
            note(os.fsdecode(arguments[0]).removeprefix("file:").partition("?")[0])
        elif not isinstance(arguments[0], int):
            note(arguments[0], bool(arguments[2] & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL)))

    def so_far() -> Inputs:
        # No fingerprint has seen a module that only a pickle or a computed name has brought in.
        modules = own_modules()
        for name in modules.keys() & (unpickled | sys.modules.keys() - loaded):
            if file := modules[name].__dict__.get("__file__"):
                note(file)
        return dict(read)

    _install()
    _HOOKS.current = hook
    try:
        yield so_far
    finally:
        _HOOKS.current = outer


def _is_data(path: Path, ignored: Path | None) -> bool:
    if path.suffix == ".pyc" or _kernel_cache.FOLDER in path.parts or str(path).startswith(_SYSTEM):
        return False
    if str(path) in sys.path:  # An archive of modules.
        return False
    if any(part.endswith((".dist-info", ".egg-info")) for part in path.parts) or path.is_dir():
        return False
    return not (ignored and path.is_relative_to(ignored.absolute())) and is_own_file(str(path))


@cache
def _install() -> None:
    """Python cannot remove an audit hook, so there is one, which is idle between pieces."""

    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("open", "pickle.find_class", "sqlite3.connect"):
            return
        if hook := getattr(_HOOKS, "current", None):
            _HOOKS.current = None  # It opens files itself.
            try:
                with suppress(OSError, ValueError, TypeError):
                    caller = sys._getframe(1).f_globals.get("__name__", "")
                    # `rmtree` opens each folder by its bare name, and with no mode.
                    removing = caller == "shutil" and arguments[1] is None
                    if not (removing or _for_python_itself(caller)):
                        hook(event, arguments)
            finally:
                _HOOKS.current = hook

    sys.addaudithook(audit)


def _for_python_itself(caller: str) -> bool:
    """Whether it reads source, to import it or to show it in a warning."""
    return caller.startswith(("importlib._", "_frozen_importlib", "zipimport", "tokenize"))


def recorded(folder: Path) -> Inputs:
    try:
        return dict(json.loads((folder / INPUTS).read_bytes()))
    except FileNotFoundError:
        return {}
    except (ValueError, TypeError):
        return {str(folder / INPUTS): "damaged"}


def record(folder: Path, inputs: Inputs) -> None:
    """Add to the folder's record. Do so before storing a result that rests on these files."""
    known = recorded(folder)
    merged = inputs | known
    for name in inputs.keys() & known.keys():
        if known[name] not in (inputs[name], "several"):
            message = f"{name} changed during the run, or differs between workers"
            warnings.warn(f"{message}, so the results may rest on both contents", stacklevel=2)
            merged[name] = "several"
    if merged != known:
        write_text(folder / INPUTS, json.dumps(merged, indent=2, sort_keys=True) + "\n")


def changed(folder: Path) -> list[str]:
    """The files that the folder's results rest on, and that are different now."""
    return [name for name, digest in recorded(folder).items() if file_hash(name) != digest]
