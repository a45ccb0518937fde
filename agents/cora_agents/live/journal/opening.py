"""Making a journal from an allocator in memory, or joining the one that is there."""

import os
import time
import uuid
import zlib
from typing import Any

import numpy as np

from cora_agents.live.journal import losses
from cora_agents.live.journal.buffer import Buffer
from cora_agents.live.journal.database import Cursor, Database
from cora_agents.live.journal.replica import snapshot, stored
from cora_agents.live.journal.store import Journal
from cora_agents.live.packing import pack, unpack
from cora_agents.live.saving import Record, is_extended
from cora_agents.live.tickets import Memory

# The parts that describe a menu or an outcome, and their names in a message.
_KINDS = {
    "options": "list of options, or history",
    "quantity": "outcome, limit or history",
    "levels": "levels or floor",
    "scale": "scale",
}


def start(path: str | os.PathLike[str], first: Memory) -> Journal:
    """Every worker of a server may call this at once: one makes the journal, and the rest join."""
    database, account = Database(path, create=True), first.read()
    database.path.parent.mkdir(parents=True, exist_ok=True)
    wanted = first.model.setup.to_record()
    wanted["first"] = {name: getattr(account, name) for name in ("holdout", "pilot", "decisions")}
    new = database.is_empty()
    if new:
        first.model.warm_up(account)
        database.in_turn(lambda: database.rows("PRAGMA journal_mode = WAL"))
        new = database.transact(lambda: database.is_empty() and _fill(database, first, wanted))
    if not new:
        try:
            _require_same(database, unpack(pack(wanted)))
        except ValueError:
            losses.find(database)  # It notes a loss, whose sign goes with this connection.
            raise
    return Journal(database, new=new)


def _fill(database: Database, first: Memory, setup: Record) -> bool:
    identity, tickets, account = uuid.uuid4().hex, first.open_tickets(), first.read()
    settled = 0 if first.model.setup.silence is None else account.decisions
    database.make_tables(2 if is_extended(setup) else 1)
    for suffix in "buffer", "lost":  # Those of a journal that was deleted.
        database.beside(suffix).unlink(missing_ok=True)
    database.file("buffer", create=True)
    Buffer(database).mark(begin := Cursor(0, zlib.crc32(identity.encode())))
    database.put("setup", pack(setup | {"journal": {"identity": identity}}))
    database.put("snapshot", snapshot(first.model, identity, settled))
    database.put("deciding", pack({"agent": first.model.part(shared=False)}))
    head = bytes(account), settled, tickets["expired"], begin.checksum
    database.rows("INSERT INTO head VALUES (?, 0, ?, ?, 0, 0, 0, ?)", *head)
    # A saved allocator's open tickets can still be answered. They are in no group.
    insert = "INSERT INTO decisions (number, ticket, time, point) VALUES (?, ?, ?, ?)"
    columns = tickets["numbers"], tickets["tickets"], tickets["points"]
    for number, ticket, point in zip(*columns, strict=True):
        database.rows(insert, int(number), int(ticket), time.time(), point.tobytes())
    return True


def _require_same(database: Database, wanted: Record) -> None:
    found = stored(database, "setup")
    for part in _KINDS:
        for record in found, wanted:
            record.setdefault(part, {})
    # The caps of a site follow from its options, so those come first.
    order = sorted(wanted, key=lambda part: part != "options")
    parts = [(part, name) for part in order for name in wanted[part] | found[part]]
    # The overdraft and the scales follow from the rest, which is then the better cause to name.
    derived = ("overdraft", "theta", "feature_center", "feature_scale", "cap_scale", "slot_scale")
    for part, name in sorted(parts, key=lambda each: each[1] in derived):
        if name in found[part] or part in _KINDS:
            old, new = found[part].get(name), wanted[part].get(name)
            if not _same(old, new):
                what = _KINDS.get(part, name)
                what = "history" if name.startswith("feature_") else what
                short = np.size(np.array(old, object)) <= 4 and what == name
                values = f" ({np.array(old).tolist()}, not {np.array(new).tolist()})" * short
                raise ValueError(
                    f"{database.path} was begun with another {what}{values}. Open it as it is "
                    "with Allocator.load, or name a new journal"
                )


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, np.ndarray) and isinstance(new, np.ndarray):
        return old.shape == new.shape and np.allclose(old, new, rtol=1e-9, atol=0)
    return type(old) is type(new) and bool(old == new)
