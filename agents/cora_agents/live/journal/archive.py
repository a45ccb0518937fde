"""Moving old decisions into a file of their own, which has the journal's tables."""

import os
import time
import uuid
from pathlib import Path

from cora_agents.live.journal.database import Database
from cora_agents.live.journal.entries import Entry, flush
from cora_agents.live.journal.replica import Replica, stored

_DELETED_AT_ONCE = 200


def archive(journal: Path, target: Path, age: float) -> int:
    """A kill at any point loses nothing: rows are deleted only once the archive is on the disk."""
    if target.exists():
        raise FileExistsError(f"{target} exists; name a new file for each archive")
    database = Database(journal)  # A connection of its own, so that the calls go on.
    try:
        with database.lock:
            stop = _close_tickets(database, time.time() - age)
        count: int = database.rows("SELECT count(*) FROM decisions WHERE number < ?", stop)[0][0]
        if count:
            _copy(database, target, stop)
            _delete(database, stop)
        return count
    finally:
        database.close()


def _close_tickets(database: Database, before: float) -> int:
    """Those from before this time. The agent is stored with all that they have taught it."""
    flush(database)
    replica = Replica(database)
    query = """SELECT coalesce((SELECT min(number) FROM decisions WHERE time > ?),
        (SELECT max(number) + 1 FROM decisions), 0)"""
    stop: int = database.rows(query, before)[0][0]
    if replica.setup.silence is not None:
        stop = min(stop, replica.ledger.settled)
    replica.ledger.write(Entry(expired=stop))
    replica.follow()
    content = replica.snapshot()
    flush(database)

    def store() -> None:  # Another archive may have stored a later one meanwhile.
        if stored(database, "snapshot")["at"]["position"] <= replica.position:
            database.put("snapshot", content)

    database.transact(store)
    return stop


def _copy(database: Database, target: Path, stop: int) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    copy = Database(target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp"), create=True)
    try:
        copy.rows("PRAGMA synchronous = FULL")
        copy.rows("ATTACH ? AS live", str(database.path))
        copy.rows("BEGIN")
        copy.make_tables(database.format())
        copy.rows("INSERT INTO main.parts SELECT * FROM live.parts WHERE name = 'setup'")
        copy.rows("INSERT INTO main.parts VALUES ('archive', x'')")
        copy.rows("INSERT INTO main.head SELECT * FROM live.head")
        for table in "decisions", "answers":
            copy.rows(f"INSERT INTO main.{table} SELECT * FROM live.{table} WHERE number < ?", stop)
        copy.rows("COMMIT")
        copy.close()
        copy.path.replace(target)
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    finally:
        copy.close()
        copy.path.unlink(missing_ok=True)


def _delete(database: Database, stop: int) -> None:
    """In short transactions, so that the keeper goes on."""

    def some() -> bool:
        first = database.rows("SELECT coalesce(min(number), ?) FROM decisions", stop)[0][0]
        end = min(stop, first + _DELETED_AT_ONCE)
        for table in "decisions", "answers":
            database.rows(f"DELETE FROM {table} WHERE number < ?", end)
        return bool(end < stop)

    while database.transact(some):
        time.sleep(0.001)
