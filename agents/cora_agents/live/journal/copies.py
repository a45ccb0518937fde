"""Copies of a journal that is in use: a backup of all, or an archive of its old decisions.

Each has a connection of its own, so that the calls go on.
"""

import logging
import os
import time
from contextlib import closing
from pathlib import Path

from cora_agents.live.journal import feed, tables
from cora_agents.live.journal.database import Database
from cora_agents.live.journal.replica import Replica
from cora_gym.utils.files import atomic

_DELETED_AT_ONCE = 200
logger = logging.getLogger(__name__)


def backup(journal: Path, target: Path) -> None:
    """It reads the journal as of one moment, so it ends however busy that is."""
    _require_new(target, "backup")
    with closing(Database(journal)) as database, atomic(target) as file:
        database.rows("VACUUM INTO ?", file.name)


def archive(journal: Path, target: Path, age: float) -> int:
    """A kill at any point loses nothing: rows are deleted only once the archive is on the disk."""
    _require_new(target, "archive")
    with closing(Database(journal)) as database:
        stop = _close_tickets(database, age)
        count: int = database.value("SELECT count(*) FROM decisions WHERE number < ?", stop)
        if count:
            with atomic(target) as file, closing(Database(file.name)) as copy:
                _copy(database, copy, stop)
                # Another worker may have made this file meanwhile, and deleted the rows in it.
                target.resolve().touch(exist_ok=False)
            os.fsync(folder := os.open(target.parent, os.O_RDONLY))
            os.close(folder)
            _delete(database, stop)
            logger.info("Moved %d decisions from %s to %s", count, journal, target)
        return count


def _close_tickets(database: Database, age: float) -> int:
    """Returns the first that stays open. The snapshot then has the answers to the earlier ones."""
    feed.settle(database)
    stop = feed.older(database, 0, age)
    stop = min([stop, *feed.waiting(database, stop)])
    database.rows("UPDATE head SET expired = max(expired, ?)", stop)
    replica = Replica(database)
    while not replica.publish():
        replica.follow()
    return stop


def _copy(database: Database, copy: Database, stop: int) -> None:
    """The key of the users' hashes is left behind."""
    copy.transact(lambda: tables.create(copy, tables.Head.of(database)))
    tables.put(copy, "archive", {})
    copy.rows("ATTACH ? AS live", str(database.path))
    copy.rows("BEGIN")
    copy.rows("INSERT INTO main.parts SELECT * FROM live.parts WHERE name = 'setup'")
    copy.rows("INSERT INTO main.changes SELECT * FROM live.changes")
    for table in "decisions", "answers":
        copy.rows(f"INSERT INTO main.{table} SELECT * FROM live.{table} WHERE number < ?", stop)
    copy.rows("COMMIT")


def _delete(database: Database, stop: int) -> None:
    """In short transactions."""

    def some() -> bool:
        first = database.value("SELECT coalesce(min(number), ?) FROM decisions", stop)
        end = min(stop, first + _DELETED_AT_ONCE)
        for table in "decisions", "answers":
            database.rows(f"DELETE FROM {table} WHERE number < ?", end)
        return bool(end < stop)

    while database.transact(some):
        time.sleep(0.001)


def _require_new(target: Path, kind: str) -> None:
    if target.exists():
        raise FileExistsError(f"{target} exists; name a new file for each {kind}")
