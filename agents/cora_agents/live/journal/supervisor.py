"""Starting and watching a journal's keeper: a child of one of the processes that serve it.

Once a second, a call looks whether the keeper's file lock is free, and if so starts one. A thread
would share the interpreter's lock with the calls, and can hang a server that forks in C.
"""

import logging
import subprocess
import sys
import time
from pathlib import Path
from typing import IO

from cora_agents.live.journal import keeper
from cora_agents.live.journal.replica import Replica

if sys.platform != "win32":
    import fcntl

_EVERY, _OVERDUE, _LONGEST_START = 1.0, 3.0, 60.0  # seconds
_MOST_FAILURES = 3
# The child ends when its parent's pipe closes: at any point, but for the middle of a checkpoint.
_CHILD = """
import os, pathlib, sys, threading
lock = threading.Lock()
threading.Thread(target=lambda: (os.read(0, 1), lock.acquire(), os._exit(0)), daemon=True).start()
sys.path[:] = sys.argv[2:]
from cora_agents.live.journal.keeper import keep
keep(pathlib.Path(sys.argv[1]), lock)
"""
logger = logging.getLogger(__name__)


class Supervisor:
    def __init__(self, replica: Replica) -> None:
        self._replica, self._database = replica, replica.database
        self._started, self._due, self._failures = time.monotonic(), 0.0, 0
        self._child: subprocess.Popen[bytes] | None = None

    def check(self) -> None:
        """Before each call."""
        if time.monotonic() < self._due:
            return
        self._database.require_in_place()  # Once it raises, every call comes here.
        self._due = time.monotonic() + _EVERY
        try:
            if abs(time.time() - keeper.checkpointed(self._database)) > _OVERDUE:
                if time.monotonic() > self._started + _LONGEST_START:
                    logger.warning("A checkpoint is overdue, so this call tries one")
                keeper.checkpoint(self._database)
            if not self._has_child():
                self._ensure_keeper()
        except OSError as error:
            logger.warning("The journal's maintenance has to wait: %s", error)

    def wait(self) -> None:
        """Until a keeper that was started here has made its first checkpoint."""
        end, before = self._started + _LONGEST_START, keeper.checkpointed(self._database)
        while self._has_child() and time.monotonic() < end:
            if keeper.checkpointed(self._database) != before:
                return
            time.sleep(0.02)

    def stop(self) -> None:
        if self._child is not None:
            with self._child as child:
                child.kill()  # In a forked process, this does nothing.
            self._child = None

    def _has_child(self) -> bool:
        if self._child is not None and (status := self._child.poll()) is not None:
            if status:
                logger.error("The keeper of %s ended with status %d", self._database.path, status)
            self._failures += status > 0
            self.stop()
        return self._child is not None

    def _ensure_keeper(self) -> None:
        with self._database.beside("keeper").open("ab") as lock:
            if not try_lock(lock):
                return
            if self._failures >= _MOST_FAILURES:
                logger.error("No keeper can be started, so this call does its work")
                keeper.checkpoint(self._database)
                keeper.step(self._replica)
                return
            command = [_python(), "-c", _CHILD, str(self._database.path), *map(str, sys.path)]
            try:
                self._child = subprocess.Popen(
                    command, stdin=subprocess.PIPE, pass_fds=[lock.fileno()], start_new_session=True
                )
            finally:
                self._failures += self._child is None
            logger.info("Process %d keeps %s", self._child.pid, self._database.path)


def try_lock(file: IO[bytes]) -> bool:
    """It holds until the file is closed, here and in every child that has it."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _python() -> str:
    """Where Python is embedded, as in uWSGI, `sys.executable` is the server itself."""
    if Path(sys.executable or "").name.lower().startswith("python"):
        return sys.executable
    return str(Path(sys.exec_prefix, "bin", "python{}.{}".format(*sys.version_info)))
