"""The journal as one process sees it: the tables, and the entries that only the buffer has yet."""

import time

from cora_agents.live.account import Account
from cora_agents.live.journal import losses
from cora_agents.live.journal.buffer import Buffer
from cora_agents.live.journal.database import BufferLostError, Cursor, Database, Head
from cora_agents.live.journal.entries import Entry, flush, flush_some
from cora_agents.live.model import Answer

_FRESH = 0.05  # For so many seconds, calls do not ask the database what the keeper has done.
_FORGOTTEN_AT_ONCE = 64
_FIND = """SELECT ticket, time, point, EXISTS (SELECT 1 FROM answers WHERE number = ?1)
    FROM decisions WHERE number = ?1"""
_ANSWERED = """SELECT point, complaint, rating FROM answers JOIN decisions USING (number)
    WHERE position >= ? AND position < ? ORDER BY position"""
_SETTLED = """SELECT number, point, coalesce(complaint, 0) FROM decisions LEFT JOIN answers
    USING (number) WHERE number >= ? AND number < ? ORDER BY number"""
_DUE = """SELECT coalesce(
    (SELECT number FROM decisions WHERE number >= ?1 AND number < ?2 AND time > ?3 LIMIT 1),
    (SELECT max(number) + 1 FROM decisions WHERE number >= ?1 AND number < ?2), ?1)"""


class Ledger:
    """`account`, `answers`, `settled` and `expired` are those of `Head`, as of the last `follow`.

    Hold the database's `lock` around each call. To write, `follow` and `append` in one turn.
    """

    def __init__(self, database: Database) -> None:
        self.database, self.buffer, self._at = database, Buffer(database), Cursor(-1, 0)
        # The latest rows. Each stays until the tables are known to have it. They hold no
        # containers, so Python's garbage collector does not count them toward a full collection.
        self._decisions: dict[int, tuple[int, float, bytes]] = {}  # ticket, time and point
        self._answers: dict[int, Answer] = {}  # by the decision's number
        self._numbers: dict[int, int] = {}  # of the answers, by position
        self.refresh()

    def refresh(self) -> None:
        """Read the database's `head`. If that is ahead of this process, go on from there."""
        head, self._fresh_until = Head.of(self.database), time.monotonic() + _FRESH
        self.head, self._stored = head, Account.decisions_in(head.account)
        if head.offset > self._at.offset:
            self.account, self.answers, self.settled, self.expired = head[:4]
            self._decisions, self._answers, self._numbers = {}, {}, {}
            self._first_decision, self._first_answer = self._stored, head.answers
            self._at = head.cursor

    def poll(self) -> None:
        """Now and then, `refresh` and `follow`. So little is left to do in a turn."""
        if time.monotonic() > self._fresh_until:
            self.refresh()
            self.follow()

    def follow(self) -> None:
        """Take in what others have appended."""
        while not self.buffer.ends_at(at := self._at):
            if found := self.buffer.read(at):
                self._apply(Entry.decode(found[0]), found[1])
                continue
            self._require_whole()  # It refreshes: only what the tables have is ever overwritten.
            if self._at == at:
                return

    def verify(self) -> None:
        """Raise if what this process appends would not reach the tables. Not in a turn."""
        with self.database.lock:
            losses.rescue(self.database)
            self._require_whole()

    def append(self, entry: Entry) -> None:
        """It is on record when this returns. Only a full buffer makes it write to the database."""
        content = entry.encode()
        while (after := self.buffer.append(self._at, content, self.head.offset)) is None:
            known = self.head.offset
            self.refresh()
            if self.head.offset == known:
                flush_some(self.database)
                self.refresh()
            if self.head.offset == known:
                raise self._damaged()
        self._apply(entry, after)

    def write(self, entry: Entry) -> None:
        """Append an entry that depends on no other."""

        def work() -> None:
            self.follow()
            self.append(entry)

        self.buffer.in_turn(work)

    def find(self, number: int) -> tuple[int | None, float, bytes, bool]:
        """A decision's ticket, time and point, and whether it has an answer."""
        if number >= self._first_decision and (row := self._decisions.get(number)):
            return *row, number in self._answers
        for ticket, given_at, point, answered in self.database.rows(_FIND, number):
            return ticket, given_at, point, answered or number in self._answers
        return None, 0.0, b"", False

    def answered(self, start: int, stop: int) -> list[Answer]:
        """The answers at these positions."""
        first = min(max(start, self._first_answer), stop)
        latest = [self._answers[self._numbers[each]] for each in range(first, stop)]
        return self.database.rows(_ANSWERED, start, first) + latest if start < first else latest

    def silent_or_not(self, start: int, stop: int) -> list[Answer]:
        """An answer for each of these decisions: its complaint, or else none."""
        first = min(max(start, self._first_decision), stop)
        rows = self.database.rows(_SETTLED, start, first)
        rows += [(number, self._decisions[number][2], 0) for number in range(first, stop)]
        return [self._answers.get(number, (point, given, None)) for number, point, given in rows]

    def due(self, before: float, most: int) -> int:
        """What `settled` becomes if the tickets from before this time are closed, in their order.

        Their complaints and their silences then enter the feed together, so neither is learned
        first.
        """
        number, stop = self.settled, self.settled + most
        if number not in self._decisions:
            number = self.database.rows(_DUE, number, stop, before)[0][0]
        while number < stop and number in self._decisions and self._decisions[number][1] <= before:
            number += 1
        return number

    def close(self) -> None:
        """Leave all in the database. The last process to close also empties the buffer."""
        with self.database.lock:
            try:
                flush(self.database)
                head = Head.of(self.database)
                self.database.close()
                self.buffer.empty(head.cursor)
            finally:
                self.database.close()

    def _require_whole(self) -> None:
        if not self.database.holds("buffer"):
            raise BufferLostError.of(self.database)
        self.refresh()
        stored = self.head.cursor
        if self._at.offset > stored.offset and not self.buffer.read(stored):
            self.refresh()
            if self.head.offset == stored.offset:
                raise self._damaged()

    def _damaged(self) -> BufferLostError:
        losses.note(self.database, losses.DAMAGED)
        return BufferLostError.of(self.database, "damaged")

    def _apply(self, entry: Entry, after: Cursor) -> None:
        """If it is interrupted, it does no harm to begin it again."""
        for row in entry.decisions:
            self._decisions[row[0]] = row[1:4]
        for position, number, _, point, complaint, rating in entry.answers:
            self._answers[number], self._numbers[position] = (point, complaint, rating), number
            self.answers = position + 1
        self.account = entry.account or self.account
        if entry.settled or entry.expired:
            self.settled = max(self.settled, entry.settled)
            self.expired = max(self.expired, entry.expired)
        self._at = after
        if self._first_decision < self._stored or self._first_answer < self.head.answers:
            self._forget(_FORGOTTEN_AT_ONCE + 2 * len(entry.decisions))

    def _forget(self, most: int) -> None:
        """Drop some rows that the tables have. No answer goes before its decision."""
        if (first := self._first_decision) < self._stored:
            self._first_decision = min(first + most, self._stored)
            for number in range(first, self._first_decision):
                del self._decisions[number]
        else:
            first = self._first_answer
            self._first_answer = min(first + most, self.head.answers)
            for position in range(first, self._first_answer):
                del self._answers[self._numbers.pop(position)]
