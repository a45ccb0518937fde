"""A connection to an SQLite file, which waits for its turn and may be used across a fork."""

import os
import sqlite3
import sys
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, TypeVar

BUSY_TIMEOUT = 5.0  # Seconds to wait for another process, whose calls take microseconds.
_SHORTEST_SLEEP, _LONGEST_SLEEP = 5e-5, 0.005
_SETTINGS = (
    "PRAGMA synchronous = NORMAL",  # With a write-ahead log, the file stays whole in a power cut.
    "PRAGMA wal_autocheckpoint = 0",  # The keeper does it.
    f"PRAGMA journal_size_limit = {64 << 20}",  # A log that a long reader let grow is cut back.
)
T = TypeVar("T")


class Database:
    """It connects when it is used. A fault is an OSError, or a ValueError for a damaged file."""

    def __init__(self, path: str | os.PathLike[str], *, create: bool = False) -> None:
        self.path, self.lock, self._create = Path(path).resolve(), threading.RLock(), create
        self._connection: sqlite3.Connection | None = None
        self._process = 0  # The one that connected.
        self._inodes: dict[Path, int | None] = {}
        _ALL[id(self)] = self

    def beside(self, suffix: str) -> Path:
        return self.path.with_name(f"{self.path.name}-{suffix}")

    def rows(self, query: str, *values: Any) -> list[Any]:
        """It does its own waiting, since SQLite's sleeps for whole milliseconds."""
        began = None
        with self.lock:
            while True:
                try:
                    return self._connected().execute(query, values).fetchall()
                except sqlite3.Error as error:
                    began = began or time.monotonic()
                    waited = time.monotonic() - began
                    if not _name(error).startswith("SQLITE_BUSY") or waited > BUSY_TIMEOUT:
                        raise self._fault(error) from error
                time.sleep(min(_SHORTEST_SLEEP + waited / 100, _LONGEST_SLEEP))

    def value(self, query: str, *values: Any) -> Any:
        """The first column of the first row, or None."""
        found = self.rows(query, *values)
        return found[0][0] if found else None

    def transact(self, work: Callable[[], T]) -> T:
        """Run `work` while no other process writes. It is on record when this returns."""
        with self.lock:
            try:
                self.rows("BEGIN IMMEDIATE")
                result = work()
                self.rows("COMMIT")
                return result
            except BaseException:
                self.end()
                raise

    def end(self) -> None:
        """End a transaction, if there is one, and undo what it wrote."""
        if self._connection is not None:
            with suppress(sqlite3.Error):
                self._connection.rollback()

    def is_sqlite(self) -> bool:
        """SQLite reads the file: to close it elsewhere would drop this process's locks on it."""
        if not self.path.is_file() or not self.path.stat().st_size:
            return False
        try:
            self.rows("PRAGMA schema_version")
        except ValueError as error:
            return _name(error.__cause__) != "SQLITE_NOTADB"
        return True

    def replaced_file(self) -> Path | None:
        """One of its files that has been deleted or replaced since it connected."""
        changed = (path for path, inode in self._inodes.items() if inode and inode != _inode(path))
        return next(changed, None)

    def require_in_place(self) -> None:
        """SQLite itself would go on writing to a file that nobody can open again."""
        if path := self.replaced_file():
            raise OSError(
                f"{path} was deleted or replaced while in use, so the latest calls may be lost. "
                "Close every allocator on this journal, and open it again"
            )

    def close(self) -> None:
        """The next use connects again."""
        with self.lock:
            connection, self._connection = self._connection, None
            if connection and self._process == os.getpid():
                connection.close()
            elif connection:
                _close_inherited(connection, self.path)
            self._inodes = {self.path: self._inodes.get(self.path)}

    def _connected(self) -> sqlite3.Connection:
        if self._connection and self._process == os.getpid():
            return self._connection
        # A forked process has its parent's connections, but not their file locks. SQLite would
        # take those for its own, also in a new connection, until all the old ones are closed.
        for each in _all():
            if each._connection and each._process != os.getpid():
                each.close()
        self.require_in_place()
        connection = _connect(self.path, "rwc" if self._create else "rw")
        try:
            for setting in _SETTINGS:
                connection.execute(setting)
        except sqlite3.Error:
            connection.close()
            raise
        files = self.path, self.beside("wal"), self.beside("shm")
        self._inodes = {path: _inode(path) for path in files}
        self._connection, self._process, self._create = connection, os.getpid(), False
        return connection

    def _fault(self, error: sqlite3.Error) -> Exception:
        if _name(error).startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT", "SQLITE_ERROR")):
            return ValueError(f"{self.path} is not a journal, or it is damaged ({error})")
        if _name(error).startswith("SQLITE_BUSY"):
            return TimeoutError(
                f"the journal {self.path} has been locked for {BUSY_TIMEOUT:g} s, so this call is "
                "not on record. Is another process frozen, or in the middle of a transaction?"
            )
        hint = "; is the disk full?" if _name(error) == "SQLITE_IOERR_WRITE" else ""
        return OSError(f"the journal {self.path} cannot be used: {error}{hint}")


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    address = f"{path.as_uri()}?mode={mode}"
    return sqlite3.connect(
        address, timeout=0, isolation_level=None, check_same_thread=False, uri=True
    )


def _close_inherited(connection: sqlite3.Connection, path: Path) -> None:
    """The last connection to close deletes the write-ahead log, which by now may be a newer one.

    So a read-only connection, which never does that, is made to be the last.
    """
    with suppress(sqlite3.Error), closing(_connect(path, "ro")) as last:
        with suppress(sqlite3.Error):
            last.execute("PRAGMA schema_version").fetchall()
        connection.close()


def _name(error: BaseException | None) -> str:
    return getattr(error, "sqlite_errorname", "")


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None


_ALL: weakref.WeakValueDictionary[int, Database] = weakref.WeakValueDictionary()
_forking = threading.local()


def _all() -> list[Database]:
    return [each for reference in _ALL.valuerefs() if (each := reference())]


def _before_fork() -> None:
    """Wait for the calls of other threads, which a child would inherit half done."""
    _forking.held = [each.lock for each in _all() if each.lock.acquire(timeout=2 * BUSY_TIMEOUT)]


def _after_fork() -> None:
    for lock in vars(_forking).pop("held", ()):
        lock.release()


if sys.platform != "win32":
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork
    )
