"""Making a journal from an allocator in memory, or opening the one that is there."""

import os
import time
import uuid
import warnings

from cora_agents.live.journal import changes, format_1, tables
from cora_agents.live.journal.database import Database
from cora_agents.live.journal.store import Journal
from cora_agents.live.memory import Memory
from cora_agents.live.tickets import CHECK_BITS

_PAGE_BYTES = 1024  # A call writes two pages whole, so small ones keep the write-ahead log short.
_CARRY = """INSERT INTO decisions (number, ticket, time, point, request, amounts)
    VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (number) DO UPDATE
    SET request = excluded.request, amounts = excluded.amounts"""


def start(path: str | os.PathLike[str], worker: Memory) -> Journal:
    """Every worker of a server may call this at once: one makes the journal, and the rest join."""
    database = Database(path, create=True)
    database.path.parent.mkdir(parents=True, exist_ok=True)
    if not tables.format_of(database):
        worker.model.warm_up(worker.account())
        database.rows(f"PRAGMA page_size = {_PAGE_BYTES}")
        database.rows("PRAGMA journal_mode = WAL")
        if database.transact(lambda: not tables.format_of(database) and _fill(database, worker)):
            return Journal(database, new=True)
    return resume(database, worker)


def resume(database: Database, worker: Memory | None = None) -> Journal:
    if not (version := tables.format_of(database)):
        raise ValueError(f"{database.path} is a journal that was never finished; make it anew")
    if tables.is_archive(database):
        raise ValueError(f"{database.path} is an archive: it can be audited, and not served")
    if version < tables.FORMAT:
        format_1.migrate(database)
    database.rows("PRAGMA journal_mode = WAL")  # A backup has none.
    for message in format_1.losses(database):
        warnings.warn(message, RuntimeWarning, stacklevel=4)
    if worker is not None:
        changes.deploy(database, worker)
    return Journal(database)


def _fill(database: Database, first: Memory) -> bool:
    account, tickets, model = first.account(), first.tickets(), first.model
    tables.create(database, tables.Head(bytes(account), expired=tickets.expired))
    database.beside("lost").unlink(missing_ok=True)  # That of a journal that was deleted.
    own = {
        "first": {name: getattr(account, name) for name in ("holdout", "pilot", "decisions")},
        "journal": {"identity": uuid.uuid4().hex},
    }
    tables.put(database, "setup", model.setup.to_record() | own)
    tables.put(database, "snapshot", {"agent": model.agent.learned()})
    tables.put(database, "deciding", {"agent": model.agent.decided()})
    # A saved allocator's tickets can still be answered and retried. They are in no group.
    now = time.time()
    for ticket, point in tickets.pending:
        database.rows(_CARRY, ticket >> CHECK_BITS, ticket, now, point, None, None)
    for request, ticket, choice, *answer in tickets.retriable:
        database.rows(_CARRY, number := ticket >> CHECK_BITS, ticket, now, b"", request, choice)
        if answer[0] is not None:  # It has been learned, so it gets no place in the feed.
            database.rows(
                "INSERT INTO answers VALUES (-1 - ?1, ?1, ?, ?, ?, NULL)", number, now, *answer
            )
    return True
