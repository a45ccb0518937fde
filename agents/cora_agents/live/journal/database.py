"""A connection to a journal: its tables, its transactions, and what happens at a fork."""

import os
import sqlite3
import sys
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

if sys.platform != "win32":
    import fcntl

FORMAT = 2  # Only a journal with options or a real outcome has it. The others have 1.
APPLICATION = 0x434F5241  # "CORA", SQLite's mark for the kind of file.
# Arrays are little-endian float64, and times are seconds since 1970. docs/live.md has the columns.
TABLES = (
    "CREATE TABLE parts (name TEXT PRIMARY KEY, content BLOB NOT NULL)",
    """CREATE TABLE head (account BLOB NOT NULL, answers INTEGER NOT NULL, settled INTEGER NOT NULL,
        expired INTEGER NOT NULL, snapshot INTEGER NOT NULL, refit INTEGER NOT NULL,
        offset INTEGER NOT NULL, checksum INTEGER NOT NULL)""",
    """CREATE TABLE decisions (number INTEGER PRIMARY KEY, ticket INTEGER NOT NULL,
        time REAL NOT NULL, point BLOB NOT NULL, "group" TEXT, holdout REAL, pilot REAL,
        propensity REAL, cut INTEGER, filled TEXT, features BLOB, after BLOB, amounts BLOB,
        proposed BLOB, caps BLOB, budget BLOB)""",
    """CREATE TABLE answers (position INTEGER PRIMARY KEY, number INTEGER NOT NULL UNIQUE,
        time REAL NOT NULL, complaint INTEGER NOT NULL, rating INTEGER)""",
)
_LOG_BYTES = 16 << 20  # A write-ahead log that a long reader let grow is cut back to this.
_PATIENCE = 60.0  # Seconds to wait for a lock that another program holds.
T = TypeVar("T")


class Cursor(NamedTuple):
    """A place between two entries of the write buffer."""

    offset: int  # It counts on from lap to lap.
    checksum: int  # of all before it


class Head(NamedTuple):
    """The table with one row."""

    account: bytes
    answers: int  # how many were ever given
    settled: int  # With `silence`, the decisions before this one have had their time to complain.
    expired: int  # The tickets before this one take no more answers.
    snapshot: int  # The position of the newest snapshot in the feed.
    refit: int  # The number of the newest fit.
    offset: int  # With `checksum`, the place in the write buffer up to which the tables have all.
    checksum: int

    @classmethod
    def of(cls, database: "Database") -> "Head":
        return cls._make(database.rows("SELECT * FROM head")[0])

    @property
    def cursor(self) -> Cursor:
        return Cursor(self.offset, self.checksum)


class BufferLostError(OSError):
    """Unlike a full disk, it does not pass."""

    @classmethod
    def of(cls, database: "Database", what: str = "deleted or replaced") -> "BufferLostError":
        return cls(
            f"the write buffer {database.beside('buffer')} was {what} while in use. Close every "
            "allocator on this journal and open it again; that warns if recorded calls are lost"
        )


class Database:
    """It connects when it is used. A fault is an OSError, or a ValueError for a damaged file."""

    def __init__(self, path: str | os.PathLike[str], *, create: bool = False) -> None:
        self.path, self.lock, self._create = Path(path).resolve(), threading.RLock(), create
        self._connection: sqlite3.Connection | None = None
        self._files: dict[str, IO[bytes]] = {}
        self._inherited: dict[str, IO[bytes]] = {}  # The buffer as it was open before a fork.
        self._inode = 0
        with _registry:
            _OPEN.add(self)

    def beside(self, suffix: str) -> Path:
        return self.path.with_name(f"{self.path.name}-{suffix}")

    def size(self, suffix: str) -> int:
        try:
            return self.beside(suffix).stat().st_size
        except FileNotFoundError:
            return 0

    def file(self, suffix: str, *, create: bool = False) -> int:
        """The descriptor of a file beside it, with its permissions. Use it only under `lock`."""
        if suffix not in self._files:
            self._files[suffix] = self._open(suffix, create or suffix != "buffer")
        return self._files[suffix].fileno()

    def holds(self, suffix: str) -> bool:
        """Whether the open file is still the one of that name."""
        return _is_at(self.beside(suffix), os.fstat(self.file(suffix)).st_ino)

    def is_in_place(self) -> bool:
        """False once the database itself has been deleted or replaced."""
        return _is_at(self.path, self._inode)

    def is_sqlite(self) -> bool:
        """SQLite reads the file: to close it elsewhere would drop this process's locks on it."""
        if not self.path.is_file() or not self.path.stat().st_size:
            return False
        try:
            self.rows("PRAGMA schema_version")
        except ValueError as error:
            return getattr(error.__cause__, "sqlite_errorname", "") != "SQLITE_NOTADB"
        return True

    def rows(self, query: str, *values: Any) -> list[Any]:
        with self.lock:
            try:
                return (self._connection or self._connect()).execute(query, values).fetchall()
            except sqlite3.Error as error:
                raise self._fault(error) from error

    def many(self, query: str, rows: list[Any]) -> None:
        with self.lock:
            try:
                (self._connection or self._connect()).executemany(query, rows)
            except sqlite3.Error as error:
                raise self._fault(error) from error

    def transact(self, work: Callable[[], T]) -> T:
        """Run `work` in a transaction that writes. It is on record when this returns."""

        def whole() -> T:
            try:
                self.rows("BEGIN IMMEDIATE")
                result = work()
                self.rows("COMMIT")
                return result
            except BaseException:
                if self._connection is not None:
                    with suppress(sqlite3.Error):
                        self._connection.rollback()
                raise

        return self.in_turn(whole)

    def in_turn(self, work: Callable[[], T], at: str = "lock") -> T:
        """Writers queue at a file lock, which wakes the next at once. SQLite's own would sleep."""
        with self.lock:
            turn = self.file(at)
            try:
                fcntl.flock(turn, fcntl.LOCK_EX)
                return work()
            finally:
                fcntl.flock(turn, fcntl.LOCK_UN)

    def is_empty(self) -> bool:
        """True for a new file, False for a journal that can be read. Otherwise it raises."""
        if sys.platform == "win32":
            raise OSError("a journal needs the file locks of Linux or macOS")
        kind, version, tables = self.rows(
            "SELECT *, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        )[0]
        if kind != APPLICATION and (kind or tables):
            raise ValueError(f"{self.path} is a database of another kind, and not a journal")
        if version > FORMAT:
            raise ValueError(f"{self.path} has format {version}; upgrade cora-gym to read it")
        return not kind

    def format(self) -> int:
        return int(self.rows("PRAGMA user_version")[0][0])

    def make_tables(self, version: int) -> None:
        marks = f"PRAGMA application_id = {APPLICATION}", f"PRAGMA user_version = {version}"
        for statement in (*TABLES, *marks):
            self.rows(statement)

    def part(self, name: str) -> bytes | None:
        found = self.rows("SELECT content FROM parts WHERE name = ?", name)
        return found[0][0] if found else None

    def put(self, name: str, content: bytes) -> None:
        self.rows("REPLACE INTO parts VALUES (?, ?)", name, content)

    def close(self, *, forking: bool = False) -> None:
        with self.lock:
            if self._connection:
                self._connection.close()
            files, self._inherited = self._inherited | self._files, {}
            if forking and "buffer" in files:  # If it is deleted, nothing else has its entries.
                self._inherited["buffer"] = files.pop("buffer")
            for file in files.values():
                file.close()
            self._connection, self._files = None, {}

    def _open(self, suffix: str, create: bool) -> IO[bytes]:
        if inherited := self._inherited.pop(suffix, None):
            if not _is_at(self.beside(suffix), os.fstat(inherited.fileno()).st_ino):
                return inherited
            inherited.close()  # Its file lock would be shared with the other process.
        mode = self.path.stat().st_mode & 0o666
        try:
            descriptor = os.open(self.beside(suffix), os.O_RDWR | os.O_CREAT * create, mode)
        except FileNotFoundError:
            raise BufferLostError.of(self) from None
        return os.fdopen(descriptor, "r+b", buffering=0)

    def _connect(self) -> sqlite3.Connection:
        address = f"{self.path.as_uri()}?mode={'rwc' if self._create else 'rw'}"
        connection = sqlite3.connect(
            address, _PATIENCE, isolation_level=None, check_same_thread=False, uri=True
        )
        try:  # With a write-ahead log, NORMAL keeps the file whole through a power cut.
            connection.execute("PRAGMA synchronous = NORMAL")
            connection.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
        except sqlite3.Error:
            connection.close()
            raise
        self._connection, self._create = connection, False
        self._inode = self._inode or self.path.stat().st_ino
        return connection

    def _fault(self, error: sqlite3.Error) -> Exception:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT", "SQLITE_ERROR")):
            return ValueError(f"{self.path} is not a journal, or it is damaged ({error})")
        hint = "; is the disk full?" if name == "SQLITE_IOERR_WRITE" else ""
        return OSError(f"the journal {self.path} cannot be used: {error}{hint}")


def _is_at(path: Path, inode: int) -> bool:
    try:
        return path.stat().st_ino == inode
    except FileNotFoundError:
        return False


# An SQLite connection must not cross a fork, as when a web server loads its application first.
_OPEN: weakref.WeakSet[Database] = weakref.WeakSet()
_registry = threading.RLock()
_held: list[Database] = []


def _before_fork() -> None:
    while True:  # Another thread may hold one lock and want the next, so take all or none.
        _registry.acquire()
        wanted = list(_OPEN)
        _held.extend(each for each in wanted if each.lock.acquire(timeout=0.1))
        if len(_held) == len(wanted):
            break
        _after_fork()
    for database in _held:
        database.close(forking=True)


def _after_fork() -> None:
    while _held:
        _held.pop().lock.release()
    _registry.release()


if sys.platform != "win32":
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork
    )
