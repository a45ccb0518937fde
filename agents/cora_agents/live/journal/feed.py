"""The answers in the order in which every process learns them: that of their `position`.

Under `silence`, an answer has a negative position until its ticket's time is up. Then the
complaints and the silences of the same age enter together, so that neither is learned first.
"""

import time

from cora_agents.live.journal.database import Database
from cora_agents.live.journal.tables import Head
from cora_agents.live.model import Model
from cora_agents.live.tickets import CHECK_BITS

_LEARNED_AT_ONCE, _SETTLED_AT_ONCE = 5000, 200
# An archive may have taken the latest answers away, but the snapshot has had them.
_END = "(SELECT max(snapshot, coalesce((SELECT max(position) + 1 FROM answers), 0)) FROM head)"
_FROM = f"""SELECT position, point, complaint, rating FROM answers JOIN decisions USING (number)
    WHERE position >= ? ORDER BY position LIMIT {_LEARNED_AT_ONCE}"""
# It is ignored if `number` is taken, or is NULL because the ticket is not open.
_ADD = f"""INSERT OR IGNORE INTO answers VALUES (
    coalesce((SELECT -1 - number FROM decisions WHERE number = ?1 AND silence IS NOT NULL), {_END}),
    (SELECT number FROM head, decisions WHERE number = ?1 AND ticket = ?2 AND number >= expired
        AND (silence IS NULL OR number >= settled AND ?3 <= time + silence)),
    ?3, ?4, ?5, NULL)"""
_WAITING = f"""SELECT number FROM decisions WHERE silence IS NOT NULL
    AND number >= (SELECT settled FROM head) AND number < ? ORDER BY number
    LIMIT {_SETTLED_AT_ONCE}"""
_SETTLE = f"""INSERT INTO answers VALUES ({_END}, ?, ?, 0, NULL, 1)
    ON CONFLICT (number) DO UPDATE SET position = excluded.position"""
_OLDER = """SELECT number + 1 FROM decisions WHERE {age} IS NOT NULL AND time + {age} <= ?2
    AND number >= ?1 AND number < coalesce((
        SELECT number FROM decisions WHERE {age} IS NOT NULL AND number >= ?1
        AND time + {age} > ?2 AND time <= ?2 ORDER BY number LIMIT 1
    ), 1 << 62) ORDER BY number DESC LIMIT 1"""


def add(database: Database, ticket: int, complained: bool, value: float | None) -> bool:
    """False unless the ticket is open. It is one statement, which is quicker than a transaction."""
    database.rows(_ADD, ticket >> CHECK_BITS, ticket, time.time(), int(complained), value)
    return bool(database.value("SELECT changes()"))


def replay(database: Database, model: Model, position: int) -> int:
    """Have the model learn the answers from `position` on. Returns the position after them."""
    while rows := database.rows(_FROM, position):
        model.learn([row[1:] for row in rows])
        position = rows[-1][0] + 1
        if len(rows) < _LEARNED_AT_ONCE:
            break
    return position


def older(database: Database, first: int, age: float | None = None) -> int:
    """Where the decisions from `first` on stop being older than `age`, or than their `silence`.

    A time in the future is wrong. Such a decision is as old as the next one with a right time.
    """
    query = _OLDER.format(age="silence" if age is None else repr(age))
    return int(database.value(query, first, time.time()) or first)


def settle(database: Database) -> None:
    """Close the tickets whose time is up. In short transactions, so that the calls go on."""
    stop = older(database, Head.of(database).settled)
    while waiting(database, stop):
        database.transact(lambda: settle_some(database, stop))
        time.sleep(0.001)


def settle_some(database: Database, stop: int) -> None:
    for number in waiting(database, stop):
        database.rows(_SETTLE, number, time.time())
        database.rows("UPDATE head SET settled = ?", number + 1)


def waiting(database: Database, stop: int) -> list[int]:
    """The first few tickets before `stop` that have yet to be settled."""
    return [number for (number,) in database.rows(_WAITING, stop)]
