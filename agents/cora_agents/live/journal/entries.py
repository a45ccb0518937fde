"""What one call changes: its bytes in the write buffer, and its way from there into the tables."""

import json
import struct
from collections.abc import Sequence
from functools import cache
from itertools import starmap
from typing import Any, NamedTuple

from cora_agents.live.journal.buffer import Buffer
from cora_agents.live.journal.database import Database, Head

_AT_ONCE = 256 << 10  # The bytes that one transaction moves.
# `settled` and `expired`; the bytes of a (D,) and a (W,) array; the bytes of the first four parts.
_START = struct.Struct("<qq6I")
_DECISION = """INSERT INTO decisions (number, ticket, time, point, "group", holdout, pilot,
    propensity, cut, features, after, amounts, proposed, caps, budget)
    VALUES (?, ?, ?, ?, CAST(? AS TEXT), ?, ?, ?, ?, ?, nullif(?, ?4), ?, ?, ?, ?)"""
_HEAD = """UPDATE head SET account = ?, answers = answers + ?, settled = max(settled, ?),
    expired = max(expired, ?), offset = ?, checksum = ?"""
Row = tuple[Any, ...]


class Entry(NamedTuple):
    """All of it is on record, or none. A part that is empty changes nothing."""

    account: bytes = b""
    deciding: bytes = b""  # the agent's part of that name, packed
    filled: bytes = b""  # JSON: pairs of a decision's number and its filled columns
    decisions: Sequence[Row] = ()  # in the order of `_DECISION`
    answers: Sequence[Row] = ()  # position, number, time, point, complaint, and value or NaN
    settled: int = 0
    expired: int = 0

    def encode(self) -> bytes:
        account, deciding, filled, decisions, answers, settled, expired = self
        d = len((decisions or answers)[0][3]) if decisions or answers else 0
        k = len(decisions[0][-3]) if decisions else 0  # A choice. Caps and budget are padded to it.
        decision, answer = _rows(d, k)
        sizes = len(account), len(deciding), len(filled), len(decisions) * decision.size
        start = _START.pack(settled, expired, d, k, *sizes)
        rows = *starmap(decision.pack, decisions), *starmap(answer.pack, answers)
        return b"".join((start, account, deciding, filled, *rows))

    @classmethod
    def decode(cls, content: bytes) -> "Entry":
        settled, expired, d, k, *sizes = _START.unpack_from(content)
        end, (decision, answer) = _START.size, _rows(d, k)
        account, deciding, filled, rows = [content[end : (end := end + size)] for size in sizes]
        decisions, answers = [*decision.iter_unpack(rows)], [*answer.iter_unpack(content[end:])]
        return cls(account, deciding, filled, decisions, answers, settled, expired)


@cache
def _rows(d: int, k: int) -> tuple[struct.Struct, struct.Struct]:
    return struct.Struct(f"<qqd{d}s8pddd?{d}s{d}s" + f"{k}s" * 4), struct.Struct(f"<qqd{d}s?d")


def flush(database: Database) -> None:
    """Move all that the buffer holds now into the tables. The calls go on meanwhile."""
    while flush_some(database):
        pass


def flush_some(database: Database) -> bool:
    """True if there may be more."""
    buffer, head = Buffer(database), Head.of(database)
    with database.lock:
        if not buffer.read(head.cursor):
            return False
        return database.transact(lambda: _move(database, buffer))


def _move(database: Database, buffer: Buffer) -> bool:
    head, entries = Head.of(database), []
    at = head.cursor
    while at.offset < head.offset + _AT_ONCE and (found := buffer.read(at)):
        entries.append(Entry.decode(found[0]))
        at = found[1]
    if not entries:  # Another process was first.
        return True
    accounts, deciding, filled, decisions, answers, settled, expired = zip(*entries, strict=True)
    database.many(_DECISION, [row for rows in decisions for row in rows])
    marks = [(json.dumps(c), n) for each in filter(None, filled) for n, c in json.loads(each)]
    database.many("UPDATE decisions SET filled = ? WHERE number = ?", marks)
    answered = [row for rows in answers for row in rows]
    database.many("INSERT INTO answers VALUES (?1, ?2, ?3, ?5, ?6)", answered)  # NaN is NULL.
    if latest := next(filter(None, reversed(deciding)), None):
        database.put("deciding", latest)
    account = next(filter(None, reversed(accounts)), head.account)
    database.rows(_HEAD, account, len(answered), max(settled), max(expired), *at)
    return at.offset >= head.offset + _AT_ONCE
