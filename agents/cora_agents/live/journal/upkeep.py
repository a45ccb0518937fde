"""Who keeps a journal: the process that holds a file lock. When it dies, another takes over.

The keeper runs in a child process, since a thread would share Python's interpreter lock with the
calls.
"""

import os
import subprocess
import sys
import threading
import warnings
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO

from cora_agents.live.journal.database import BufferLostError
from cora_agents.live.journal.keeper import keep

if sys.platform != "win32":
    import fcntl

_RETRY, _LONGEST_START = 0.25, 60.0  # seconds
_MOST_FAILURES = 3
# The child ends as soon as its parent's pipe closes, even in the middle of an import or a refit.
_CHILD = """
import os, pathlib, sys, threading
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
sys.path[:] = sys.argv[2:]
from cora_agents.live.journal.keeper import keep
keep(pathlib.Path(sys.argv[1]), threading.Event(), lambda: os.write(1, b"ready\\n"))
"""


class Upkeep:
    def __init__(self, path: Path, verify: Callable[[], None]) -> None:
        """`verify` runs when a keeper has ended: only this process may have a deleted buffer."""
        self._path, self._verify = path, verify
        self._files: list[IO[bytes]] = []  # The lock, then the pipe that keeps the child alive.
        _ALL.add(self)
        self.start()

    def start(self) -> None:
        self.forked = False  # A fork leaves the thread behind.
        self._stopping, self._ready = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="cora-upkeep", daemon=True)
        self._thread.start()

    def wait_until_ready(self) -> None:
        self._ready.wait(_LONGEST_START)

    def stop(self) -> None:
        if not self.forked:
            self._stopping.set()
            for pipe in self._files[1:]:
                pipe.close()
            if threading.current_thread() is not self._thread:
                self._thread.join(timeout=2.0)

    def _run(self) -> None:
        try:
            self._files.append(Path(f"{self._path}-keeper").open("ab", buffering=0))  # noqa: SIM115
            while not self._elected():
                self._ready.set()
                if self._stopping.wait(_RETRY):
                    return
            failures = 0
            while failures < _MOST_FAILURES:
                failures = 0 if self._run_child() else failures + 1
                if self._stopping.wait(_RETRY) or not self._path.exists():
                    return
                if self._buffer_is_lost():
                    return
            if failures:
                message = "no process could be started for the upkeep, so it will slow the calls"
                warnings.warn(message, stacklevel=1)
            keep(self._path, self._stopping, self._ready.set)
            if not self._stopping.is_set():
                self._buffer_is_lost()
        finally:
            self._ready.set()
            self._let_go()

    def _buffer_is_lost(self) -> bool:
        try:
            self._verify()
        except OSError as error:  # The calls report it.
            return isinstance(error, BufferLostError)
        return False

    def _elected(self) -> bool:
        try:
            fcntl.flock(self._files[0], fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def _run_child(self) -> bool:
        """Until it ends. False if it never got ready."""
        command = [sys.executable, "-c", _CHILD, str(self._path), *map(os.fspath, sys.path)]
        pipe = subprocess.PIPE
        try:
            child = subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, start_new_session=True)
        except OSError:
            return False
        with child:
            assert child.stdin and child.stdout
            self._files[1:] = [child.stdin]
            if self._stopping.is_set():
                return True
            if ready := any(line == b"ready\n" for line in child.stdout):
                self._ready.set()
            child.wait()
        return ready

    def _let_go(self) -> None:
        while self._files:
            self._files.pop().close()


def _after_fork() -> None:
    """A forked process must keep neither its parent's lock nor its parent's child alive."""
    for upkeep in _ALL:
        upkeep.forked = True
        upkeep._let_go()


_ALL: weakref.WeakSet[Upkeep] = weakref.WeakSet()
if sys.platform != "win32":
    os.register_at_fork(after_in_child=_after_fork)
