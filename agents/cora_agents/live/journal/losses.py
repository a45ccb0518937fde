"""Finding that the write buffer has lost calls, and saving those of one that was deleted in use.

Two rules make a loss visible. Whoever serves puts an end mark in the buffer, and only then writes
to SQLite's log; so a log with content needs a buffer that reaches the tables' end. And each entry
is written after the one before; so an entry past the last good one is no torn write.

Opening the journal removes both signs, so each loss is noted in a text file beside it.
"""

import os
import sys
from contextlib import closing, suppress

from cora_agents.live.account import Account
from cora_agents.live.journal.buffer import Buffer
from cora_agents.live.journal.database import BufferLostError, Cursor, Database, Head
from cora_agents.live.journal.entries import flush
from cora_gym.utils.files import write_text

if sys.platform != "win32":
    import fcntl

DAMAGED = "was damaged, so recorded calls are lost"


def find(database: Database, *, serving: bool = False) -> list[str]:
    """A warning for each loss, new or noted. Call it before the first connection closes."""
    buffer, found = Buffer(database), []
    with database.lock:
        logged, start = database.size("wal"), Head.of(database).cursor  # In this order: see above.
        if logged and not buffer.reaches(start):
            if _has_keeper(database):
                raise BufferLostError.of(database)
            found.append(note(database, "was missing or cut short, so any calls in it are lost"))
        elif database.size("buffer") and (stranded := _stranded(database, start)):
            with suppress(OSError):
                flush(database)
            found.append(note(database, DAMAGED))
            if serving:
                buffer.in_turn(lambda: buffer.erase(stranded, _end(database, start)))
    ending = (
        "The account and the audit lack them. "
        f"Delete {database.beside('lost')} to stop this warning."
    )
    return [f"{line} {ending}" for line in dict.fromkeys(_noted(database) + found)]


def claim(database: Database) -> None:
    """Before serving: leave the signs by which `find` knows that there must be a buffer."""
    buffer = Buffer(database)

    def mark() -> None:
        if not buffer.read(at := Head.of(database).cursor) and not buffer.ends_at(at):
            buffer.mark(at)

    with database.lock:
        database.file("buffer", create=True)
        with suppress(OSError):  # A full disk must not keep the journal from opening.
            flush(database)  # After a kill, the latest prices may be in the buffer.
            buffer.in_turn(mark)
            if not database.size("wal"):
                version = database.format()
                database.transact(lambda: database.rows(f"PRAGMA user_version = {version}"))


def rescue(database: Database) -> None:
    """If the open buffer is no longer the file of that name, save its entries and raise.

    Emptying it takes the end mark away, which stops the next call of every process that has it.
    """
    buffer = Buffer(database)

    def work() -> None:
        if not os.fstat(file := database.file("buffer")).st_size:
            return  # Another process was first.
        if database.beside("buffer").exists():  # Others may have gone on in that one.
            note(database, "was replaced while in use, so any calls in it are lost")
            os.ftruncate(file, 0)
        else:
            flush(database)
            os.ftruncate(file, 0)
            with closing(Database(database.path)) as other:
                claim(other)

    with database.lock:
        if database.holds("buffer"):
            return
        if database.is_in_place():
            with suppress(OSError):  # On a full disk, closing tries again.
                buffer.in_turn(work)
    raise BufferLostError.of(database)


def note(database: Database, what: str) -> str:
    count, noted = Account.decisions_in(Head.of(database).account), _noted(database)
    line = f"After {count:,} decisions, the write buffer {database.beside('buffer').name} {what}."
    if line not in noted:
        with suppress(OSError):  # The caller reports it all the same.
            write_text(database.beside("lost"), "\n".join([*noted, line, ""]))
    return line


def _noted(database: Database) -> list[str]:
    try:
        return database.beside("lost").read_text("utf-8", "replace").splitlines()
    except FileNotFoundError:
        return []


def _stranded(database: Database, start: Cursor) -> list[int]:
    """The offsets of the headers that the chain of checksums does not reach, if it is broken."""
    buffer = Buffer(database)
    offsets = buffer.headers_after(start)  # First, so that what is appended meanwhile is not in it.
    if not offsets or (end := _end(database, start, offsets[-1])).offset >= offsets[-1]:
        return []

    def confirm() -> list[int]:
        at = _end(database, end)
        beyond = [offset for offset in offsets if offset > at.offset]
        return beyond if buffer.went_on(at, beyond) else []

    return buffer.in_turn(confirm)


def _end(database: Database, at: Cursor, enough: float = float("inf")) -> Cursor:
    buffer = Buffer(database)
    while at.offset < enough:
        if found := buffer.read(at):
            at = found[1]
        elif (stored := Head.of(database).cursor).offset > at.offset:  # The ring has gone round.
            at = stored
        else:
            break
    return at


def _has_keeper(database: Database) -> bool:
    with suppress(FileNotFoundError), database.beside("keeper").open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
