"""The store of an allocator that has a journal. Each call appends one entry to it."""

import gc
import json
import math
import struct
import time
import warnings
import weakref
from contextlib import suppress
from typing import Any

from cora_agents.live.account import Account
from cora_agents.live.granting import Grant
from cora_agents.live.journal import losses
from cora_agents.live.journal.database import BufferLostError, Database, Head
from cora_agents.live.journal.entries import Entry, Row, flush
from cora_agents.live.journal.ledger import Ledger
from cora_agents.live.journal.replica import Replica
from cora_agents.live.journal.upkeep import Upkeep
from cora_agents.live.packing import pack
from cora_agents.live.tickets import CHECK_BITS, Change, ticket_of, tickets_part

_SETTLED_IN_A_CALL = 100
# The prices are noted now and then, for the refits and for the next process to start. The periods
# are primes, so that a note seldom falls in the same call as the agent's own periodic work.
_NOTE_EVERY, _NOTE_AT_FIRST = 199, 19
_VERIFY_EVERY = 499  # Reads and writes; `allocate` makes one of each. The keeper looks more often.
_OPEN = """SELECT ticket, point FROM decisions WHERE number >= ?
    AND number NOT IN (SELECT number FROM answers) ORDER BY number DESC LIMIT ?"""


class Journal:
    def __init__(self, database: Database, *, new: bool = False) -> None:
        self.database, self.lock = database, database.lock
        if database.is_empty():
            raise ValueError(f"{database.path} is a journal that was never finished; make it anew")
        if database.part("archive") is not None:
            raise ValueError(f"{database.path} is an archive: it can be audited, and not served")
        with self.lock:
            for message in losses.find(database, serving=True):
                warnings.warn(message, RuntimeWarning, stacklevel=4)
            losses.claim(database)
            self.replica = Replica(database)
        self.model, self._ledger = self.replica.model, self.replica.ledger
        self._silence = self.replica.setup.silence
        self._content, self._decided, self._closed = b"", 0, False
        self._unverified = 0
        self._upkeep = Upkeep(database.path, self._ledger.verify)
        self._stop = weakref.finalize(self, _release, self._upkeep, self._ledger)
        self.model.warm_up(self._current())
        if self.model.agent._has_refits:
            gc.collect()  # Loading the kernels makes a full collection due, which takes 0.1 s.
            if new:
                self._upkeep.wait_until_ready()

    def read(self) -> Account:
        self._check()
        self.replica.advance()
        return self._current()

    def write(self, change: Change) -> list[tuple[Grant, int]]:
        self._check()
        ledger, every = self._ledger, _NOTE_EVERY if self._decided > 400 else _NOTE_AT_FIRST
        deciding = b"" if self._decided % every else self._deciding()
        settled = 0
        if self._silence is not None:
            settled = ledger.due(time.time() - self._silence, _SETTLED_IN_A_CALL)

        def work() -> list[tuple[Grant, int]]:
            ledger.follow()
            account, now = self._current().copy(), time.time()
            tickets, rows, marks = [], [], []
            for grant in change(account) or ():
                rows.append(row := _row(grant, account, now))
                tickets.append((grant, row[1]))
                if columns := grant.proposal.user.filled:
                    marks.append((grant.number, columns))
            content, filled = bytes(account), json.dumps(marks).encode() if marks else b""
            ledger.append(Entry(content, deciding, filled, rows, (), settled))
            self._account, self._content = account, content
            self._decided += 1
            return tickets

        return ledger.buffer.in_turn(work)

    def answer(self, ticket: int, complained: bool, value: float | None) -> bool:
        self._check()
        ledger, number, silence = self._ledger, min(ticket >> CHECK_BITS, 2**62), self._silence
        ledger.poll()

        def work() -> bool:
            ledger.follow()
            if number < ledger.expired:
                return False
            ours, given_at, point, answered = ledger.find(number)
            if ours != ticket:
                raise ValueError(f"ticket {ticket} was never given out by this journal")
            if answered:
                raise ValueError(f"ticket {ticket} has been answered already")
            now, kept = time.time(), math.nan if value is None else value
            if silence is not None and (number < ledger.settled or now > given_at + silence):
                return False
            ledger.append(Entry(answers=[(ledger.answers, number, now, point, complained, kept)]))
            return True

        return ledger.buffer.in_turn(work)

    def open_tickets(self) -> dict[str, Any]:
        flush(self.database)
        head, most = Head.of(self.database), self.model.setup.max_pending
        expired = max(head.expired, head.settled)
        pending = self.database.rows(_OPEN, expired, most + 1)[::-1]
        if len(pending) > most:
            expired = (pending.pop(0)[0] >> CHECK_BITS) + 1
        return tickets_part(self.model.setup, expired, pending)

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        try:
            self._ledger.verify()
            if self._decided:
                self._ledger.write(Entry(deciding=self._deciding()))
        except BufferLostError:
            if self.database.is_in_place():
                raise
        except OSError:
            pass  # Only the latest prices are at stake.
        finally:
            self._stop()

    def _check(self) -> None:
        if self._closed:
            raise ValueError("this allocator is closed; open its journal with Allocator.load")
        if self._upkeep.forked:
            self._ledger.verify()
            losses.claim(self.database)
            self._upkeep.start()
        self._unverified += 1
        if self._unverified >= _VERIFY_EVERY:
            self._ledger.verify()  # Once it raises, every call comes here.
            self._unverified = 0

    def _current(self) -> Account:
        if (content := self._ledger.account) != self._content:
            self._account, self._content = Account.from_bytes(content), content
        return self._account

    def _deciding(self) -> bytes:
        return pack({"agent": self.model.part(shared=False)})


def _row(grant: Grant, account: Account, now: float) -> Row:
    number, group, proposal, given, returned, propensity, cut, point, after = grant
    user, place = proposal.user, point.tobytes()
    # The time is in the checksum, since a power cut can lose a decision for the same user.
    ticket = ticket_of(number, place + struct.pack("<d", now))
    proposed = proposal.choice if returned is given else returned
    return (
        *(number, ticket, now, place, group.encode(), account.holdout, account.pilot, propensity),
        *(cut, user.features.tobytes(), after.tobytes(), given.tobytes(), proposed.tobytes()),
        *(user.caps.tobytes(), account.budget.tobytes()),
    )


def _release(upkeep: Upkeep, ledger: Ledger) -> None:
    with suppress(OSError, ValueError):
        ledger.verify()
    upkeep.stop()
    with suppress(OSError, ValueError):  # What cannot be moved now stays in the buffer.
        ledger.close()
