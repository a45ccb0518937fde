"""The store of an allocator that has a journal. Each call is one transaction."""

import gc
import hashlib
import json
import struct
import time
import weakref
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from cora_agents.live import policy
from cora_agents.live.account import Account
from cora_agents.live.granting import SHADOW, Grant
from cora_agents.live.journal import changes, feed
from cora_agents.live.journal.database import Database
from cora_agents.live.journal.keeper import checkpoint, checkpointed
from cora_agents.live.journal.replica import Replica
from cora_agents.live.journal.supervisor import Supervisor
from cora_agents.live.journal.tables import Head
from cora_agents.live.model import Model
from cora_agents.live.store import RECENT, Granting, Issued, Recent
from cora_agents.live.tickets import CHECK_BITS, Retriable, Tickets, repeats, ticket_of

_SAVE_PRICES_EVERY = 199  # In decisions. A prime seldom coincides with the agent's periodic work.
_DECIDE = f"INSERT INTO decisions VALUES ({', '.join('?' * 19)})"
_RETURNED = f"""CASE "group" WHEN '{SHADOW}' THEN proposed ELSE amounts END"""
_RECALL = f"SELECT {_RETURNED}, ticket FROM decisions WHERE request = ? ORDER BY number"
_FIND = """SELECT ?1 < expired, ticket, request, complaint, rating FROM head
    LEFT JOIN decisions ON decisions.number = ?1
    LEFT JOIN answers ON answers.number = ?1 AND silent IS NULL"""
_OPEN = """SELECT ticket, point FROM decisions WHERE number >= ?
    AND number NOT IN (SELECT number FROM answers) ORDER BY number DESC LIMIT ?"""
_RETRIABLE = f"""SELECT request, ticket, {_RETURNED}, complaint, rating FROM decisions
    LEFT JOIN answers ON answers.number = decisions.number AND silent IS NULL WHERE request IN (
        SELECT request FROM decisions WHERE request IS NOT NULL ORDER BY number DESC LIMIT ?
    ) ORDER BY decisions.number"""
_RECENT = """SELECT "group", amounts, complaint IS NOT NULL AND silent IS NULL FROM decisions
    LEFT JOIN answers USING (number) WHERE "group" IS NOT NULL ORDER BY number DESC LIMIT ?"""


class Journal:
    def __init__(self, database: Database, *, new: bool = False) -> None:
        self.database, self.lock = database, database.lock
        self._replica = Replica(database)
        self._supervisor = Supervisor(self._replica)
        self._key = database.value("SELECT content FROM parts WHERE name = 'key'")
        self._content, self._decided, self._save_due = b"", 0, 0
        self._release = weakref.finalize(self, _release, self._supervisor, database)
        self._supervisor.check()
        self.model.warm_up(self.account())
        if self.model.agent.has_refits:
            gc.collect()  # Loading the kernels makes a full collection due, which takes 0.1 s.
            if new:
                self._supervisor.wait()
        database.close()  # So a server that now forks its workers hands them no connection.

    @property
    def model(self) -> Model:
        return self._replica.model

    def refresh(self) -> Account:
        self._begin_call()
        return self._parsed(self._replica.follow().account)

    def account(self) -> Account:
        return self._parsed(self.database.value("SELECT account FROM head"))

    def recall(self, request: bytes | None) -> list[Issued]:
        rows = self.database.rows(_RECALL, request) if request else ()
        return [(np.frombuffer(choice).copy(), ticket) for choice, ticket in rows]

    def grant(self, granting: Granting, request: bytes | None) -> list[Issued]:
        def work() -> list[Issued]:
            if issued := self.recall(request):  # Another process was first.
                return issued
            account, now = self.account().copy(), time.time()
            for grant in granting(account, now):
                issued.append((grant.returned, self._record(grant, account, now, request)))
            self._put(account)
            self._decided += len(issued)
            if self._decided >= self._save_due:  # More often at first, while they move quickly.
                self._replica.save_prices()
                self._save_due = self._decided + min(self._decided // 4, _SAVE_PRICES_EVERY)
            return issued

        return self.database.transact(work)

    def edit(self, change: Callable[[Account], None]) -> list[policy.Change]:
        def work() -> list[policy.Change]:
            before, setup = self.account(), self.model.setup
            change(account := before.copy())
            self._put(account)
            return changes.put_on_record(self.database, (setup, before), (setup, account))

        return self.database.transact(work)

    def answer(self, ticket: int, complained: bool, value: float | None) -> bool:
        self._begin_call()
        storable = min(ticket, 2**63 - 1)
        if feed.add(self.database, storable, complained, value):
            return True
        archived, ours, request, *earlier = self.database.rows(_FIND, storable >> CHECK_BITS)[0]
        if not archived and ours != ticket:
            raise ValueError(f"ticket {ticket} was never given out by this journal")
        if archived or earlier[0] is None:
            return False
        return repeats(ticket, tuple(earlier) if request else None, (complained, value))

    def tickets(self) -> Tickets:
        head, most = Head.of(self.database), self.model.setup.max_pending
        expired = max(head.expired, head.settled)
        pending = self.database.rows(_OPEN, expired, most + 1)[::-1]
        if len(pending) > most:
            expired = (pending.pop(0)[0] >> CHECK_BITS) + 1
        retriable = [Retriable(*row) for row in self.database.rows(_RETRIABLE, most)]
        return Tickets(expired, pending, retriable)

    def recent(self) -> list[Recent]:
        rows = self.database.rows(_RECENT, RECENT)
        return [(group, np.frombuffer(choice), answered) for group, choice, answered in rows]

    def maintenance_times(self) -> tuple[float | None, float | None]:
        return Head.of(self.database).refitted, checkpointed(self.database)

    def close(self) -> None:
        if not self._release.alive:
            return
        try:
            if self._decided:
                with suppress(OSError):  # Only the latest prices are at stake.
                    self.database.transact(self._replica.save_prices)
            if self.database.path.exists():
                self.database.require_in_place()
        finally:
            self._release()

    def _begin_call(self) -> None:
        if not self._release.alive:
            raise ValueError("this allocator is closed; open its journal with Allocator.load")
        self._supervisor.check()

    def _parsed(self, content: bytes) -> Account:
        if content != self._content:
            self._account, self._content = Account.from_bytes(self.model.setup, content), content
        return self._account

    def _put(self, account: Account) -> None:
        self.database.rows("UPDATE head SET account = ?", content := bytes(account))
        self._account, self._content = account, content

    def _record(self, grant: Grant, account: Account, now: float, request: bytes | None) -> int:
        number, group, proposal, given, returned, propensity, cut, point, after = grant
        user, place, moved = proposal.user, point.tobytes(), after.tobytes()
        # The time is in the checksum, since a power cut can lose a decision for the same user.
        ticket = ticket_of(number, place + struct.pack("<d", now))
        proposed = proposal.choice if returned is given else returned
        # As long as a choice, as in the earlier formats.
        caps, budget = (a.tobytes().ljust(given.nbytes, b"\0") for a in (user.caps, account.budget))
        who = user.id and hashlib.blake2b(user.id, digest_size=16, key=self._key).digest()
        self.database.rows(
            _DECIDE,
            *(number, ticket, now, place, group, account.holdout, account.pilot, propensity),
            *(int(cut), json.dumps(user.filled) if user.filled else None, user.features.tobytes()),
            *(None if moved == place else moved, given.tobytes(), proposed.tobytes(), caps, budget),
            *(self.model.setup.silence, request, who),
        )
        return ticket


def _release(supervisor: Supervisor, database: Database) -> None:
    supervisor.stop()
    with suppress(OSError, ValueError):
        checkpoint(database)
    database.close()
