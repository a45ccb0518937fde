"""From a journal of format 1 or 2 to today's. The names and sizes here are frozen.

Those formats kept the latest calls in a write buffer beside the database: a ring of entries, each
with a checksum that continues the one before.
"""

import json
import logging
import struct
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from cora_agents.live.journal import feed, tables
from cora_agents.live.journal.database import Database
from cora_agents.live.journal.supervisor import try_lock
from cora_agents.live.packing import unpack
from cora_agents.live.saving import Record
from cora_gym.utils.files import write_text

if sys.platform != "win32":
    import fcntl

_RING = 32 << 20
_HEADER = struct.Struct("<QII")  # An entry's offset, length and checksum. A length of 0 is the end.
# `settled` and `expired`; the bytes of a point and of a choice; the bytes of the first four parts.
_START = struct.Struct("<qq6I")
_DECISION = """INSERT INTO decisions (number, ticket, time, point, "group", holdout, pilot,
    propensity, cut, features, after, amounts, proposed, caps, budget)
    VALUES (?, ?, ?, ?, CAST(? AS TEXT), ?, ?, ?, ?, ?, nullif(?, ?4), ?, ?, ?, ?)"""
_HEAD = """UPDATE head SET account = coalesce(?, account), answers = answers + ?,
    settled = max(settled, ?), expired = max(expired, ?)"""
_ELECTION = 0.3  # Within so many seconds, one of the processes that served took the keeper's lock.
logger = logging.getLogger(__name__)


def migrate(database: Database) -> None:
    """In place, in one transaction. Workers that start together wait for the first."""
    with database.beside("lock").open("ab") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        if tables.format_of(database) < tables.FORMAT:
            time.sleep(_ELECTION)
            with database.beside("keeper").open("ab") as keeper:
                if not try_lock(keeper):
                    raise OSError(
                        f"an earlier release of cora-gym is serving {database.path}. Stop all its "
                        "processes, so that the journal can be moved to the new format"
                    )
                upgrade(database, database)
            logger.warning("%s now has format %d", database.path, tables.FORMAT)
        for suffix in "buffer", "model", "model.tmp", "lock":
            database.beside(suffix).unlink(missing_ok=True)


def upgrade(database: Database, original: Database) -> None:
    """`database` is `original` or a copy of it. The files beside `original` are only read."""
    entries = list(_entries(database, original))
    database.transact(lambda: _upgrade(database, entries, _read(original.beside("model"))))


def losses(database: Database) -> list[str]:
    """A warning for each time that the write buffer has lost calls."""
    file = database.beside("lost")
    ending = f"The account and the audit lack them. Delete {file} to stop this warning."
    return [f"{line} {ending}" for line in _read(file).decode(errors="replace").splitlines()]


def _entries(database: Database, original: Database) -> Iterator[bytes]:
    """Those that the tables lack. The last may be torn, but then its call never returned."""
    offset, checksum = database.rows("SELECT offset, checksum FROM head")[0]
    ring, log = _read(original.beside("buffer")), original.beside("wal")
    if len(ring) < max(offset % _RING, 1):  # A journal that was closed has no log either.
        if log.exists() and log.stat().st_size:
            _note(original, "was missing or cut short, so any calls in it are lost")
        return
    while True:
        start = offset % _RING + _HEADER.size
        header = _HEADER.unpack(ring[start - _HEADER.size : start].ljust(_HEADER.size, b"\0"))
        content = ring[start : start + header[1]]
        if not content or header != (offset, len(content), zlib.crc32(content, checksum)):
            break
        yield content
        end, next_lap = offset + _HEADER.size + len(content), offset - offset % _RING + _RING
        offset, checksum = end if end + _HEADER.size <= next_lap else next_lap, header[2]
    if header != (offset, 0, checksum) and _goes_on(ring, offset):
        _note(original, "was damaged, so recorded calls are lost")


def _goes_on(ring: bytes, offset: int) -> bool:
    """Whether a later header is there: a place that holds its own offset."""
    numbers = np.ndarray(max(len(ring) - 7, 0), "<i8", ring, strides=(1,))
    places = np.flatnonzero((numbers > offset) & (numbers < offset + _RING))
    return bool((numbers[places] % _RING == places).any())


def _note(database: Database, what: str) -> None:
    """In a file, since the signs of the loss do not last."""
    file, line = database.beside("lost"), f"The write buffer of {database.path.name} {what}."
    if line not in (noted := _read(file).decode(errors="replace").splitlines()):
        write_text(file, "\n".join([*noted, line, ""]))


def _upgrade(database: Database, entries: list[bytes], cached: bytes) -> None:
    for entry in entries:
        _apply(database, entry)
    setup, old = tables.part(database, "setup"), database.rows("SELECT * FROM head")[0]
    (account, answers, settled, expired), silence = old[:4], setup["settings"]["silence"]
    position = 0
    if not tables.is_archive(database):
        snapshot = _newest(database, cached, answers if silence is None else settled)
        tables.put(database, "snapshot", {"agent": snapshot["agent"]})
        position = snapshot["at"]["position"]
    for statement in (
        "DROP TABLE head",
        "DELETE FROM parts WHERE name = 'fit'",
        f"ALTER TABLE decisions ADD silence REAL DEFAULT {json.dumps(silence)}",
        "ALTER TABLE decisions ADD request BLOB",
        "ALTER TABLE decisions ADD user BLOB",
        "ALTER TABLE answers ADD silent INTEGER",
    ):
        database.rows(statement)
    tables.create(database, tables.Head(account, snapshot=position, expired=expired))
    if silence is not None:  # The decisions themselves were the feed, so a position was a number.
        database.rows("UPDATE answers SET position = -1 - number")
        database.rows("UPDATE head SET settled = ?", position)
        while feed.waiting(database, settled):
            feed.settle_some(database, settled)


def _apply(database: Database, entry: bytes) -> None:
    settled, expired, point, choice, *sizes = _START.unpack_from(entry)
    end = _START.size
    account, deciding, filled, decisions = [entry[end : (end := end + size)] for size in sizes]
    layout = f"<qqd{point}s8pddd?{point}s{point}s" + f"{choice}s" * 4
    for row in struct.iter_unpack(layout, decisions):
        database.rows(_DECISION, *row)
    for number, names in json.loads(filled or "[]"):
        database.rows("UPDATE decisions SET filled = ? WHERE number = ?", json.dumps(names), number)
    answers = list(struct.iter_unpack(f"<qqd{point}s?d", entry[end:]))
    for row in answers:
        database.rows("INSERT INTO answers VALUES (?1, ?2, ?3, ?5, ?6)", *row)  # NaN is NULL.
    if deciding:
        tables.put(database, "deciding", unpack(deciding))
    database.rows(_HEAD, account or None, len(answers), settled, expired)


def _newest(database: Database, cached: bytes, end: int) -> Record:
    """The journal's snapshot, or the later one that its keeper wrote to a file."""
    stored = tables.part(database, "snapshot")
    with suppress(ValueError):
        at, first = (later := unpack(cached))["at"], stored["at"]
        if at["identity"] == first["identity"] and first["position"] <= at["position"] <= end:
            return later
    return stored


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""
