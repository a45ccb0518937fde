"""The store of an allocator that has no journal: all in memory."""

import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cora_agents.live import policy
from cora_agents.live.account import Account
from cora_agents.live.model import Model
from cora_agents.live.saving import Record
from cora_agents.live.settings import Setup
from cora_agents.live.store import RECENT, Granting, Issued, Recent, Store
from cora_agents.live.tickets import CHECK_BITS, Retriable, Tickets, repeats, ticket_of


def record_of(store: Store) -> Record:
    """What `save` writes, and `Memory.from_record` reads. `silence` needs a journal, so it goes."""
    setup, account = store.model.setup, store.account()
    return replace(setup, silence=None).to_record() | {
        "account": account.to_record(),
        "agent": store.model.agent.state(),
        "tickets": store.tickets().to_record(setup, account),
    }


class Memory:
    def __init__(self, model: Model, account: Account) -> None:
        self.model, self.lock, self._account = model, threading.RLock(), account
        self._expired = 0  # The tickets before this one are no longer kept.
        self._pending: OrderedDict[int, tuple[int, bytes]] = OrderedDict()  # by number
        self._retriable: dict[int, Retriable] = {}  # by ticket
        self._requests: OrderedDict[bytes, list[int]] = OrderedDict()  # The tickets of each.
        self._recent: deque[tuple[int, str, bytes]] = deque(maxlen=RECENT)

    @classmethod
    def from_record(cls, record: Record) -> "Memory":
        setup = Setup.from_record(record)
        self = cls(Model(setup), Account.of(setup, record["account"]))
        self.model.agent.restore(record["agent"])
        self._expired, pending, retriable = Tickets.from_record(setup, record["tickets"])
        self._pending.update((each[0] >> CHECK_BITS, each) for each in pending)
        self._remember(retriable)
        return self

    def account(self) -> Account:
        return self._account

    refresh = account

    def recall(self, request: bytes | None) -> list[Issued]:
        tickets = self._requests.get(request, ()) if request else ()
        return [(np.frombuffer(self._retriable[each].choice).copy(), each) for each in tickets]

    def grant(self, granting: Granting, request: bytes | None) -> list[Issued]:
        account = self._account.copy()
        issued: list[Issued] = []
        for grant in granting(account, time.time()):
            ticket = ticket_of(grant.number, point := grant.point.tobytes())
            self._pending[grant.number] = ticket, point
            self._recent.append((grant.number, grant.group, grant.given.tobytes()))
            issued.append((grant.returned, ticket))
        self._account = account
        while len(self._pending) > self.model.setup.max_pending:
            self._expired = self._pending.popitem(last=False)[0] + 1
        if request:
            self._remember([Retriable(request, ticket, each.tobytes()) for each, ticket in issued])
        return issued

    def edit(self, change: Callable[[Account], None]) -> list[policy.Change]:
        before, setup = self._account, self.model.setup
        change(account := before.copy())
        self._account = account
        return policy.changes((setup, before), (setup, account))

    def answer(self, ticket: int, complained: bool, value: float | None) -> bool:
        known = self._retriable.get(ticket)
        if known and known.complained is not None:
            return repeats(ticket, (known.complained, known.value), (complained, value))
        if (number := ticket >> CHECK_BITS) < self._expired:
            return False
        if number < self._account.decisions and number not in self._pending:
            raise ValueError(f"ticket {ticket} has been answered already, or is not ours")
        if number not in self._pending or ticket != self._pending[number][0]:
            raise ValueError(f"ticket {ticket} was never given out, or only after the save")
        if known:
            self._retriable[ticket] = known._replace(complained=bool(complained), value=value)
        self.model.learn([(self._pending.pop(number)[1], complained, value)])
        return True

    def tickets(self) -> Tickets:
        return Tickets(self._expired, [*self._pending.values()], [*self._retriable.values()])

    def recent(self) -> list[Recent]:
        """Of an expired ticket it is no longer known whether it was answered."""
        kept = [each for each in self._recent if each[0] >= self._expired]
        return [(group, np.frombuffer(given), n not in self._pending) for n, group, given in kept]

    def maintenance_times(self) -> tuple[float | None, float | None]:
        return self.model.refitted, None

    def close(self) -> None:
        """It holds nothing but memory."""

    def _remember(self, decisions: list[Retriable]) -> None:
        for each in decisions:
            self._retriable[each.ticket] = each
            self._requests.setdefault(each.request, []).append(each.ticket)
        while len(self._retriable) > max(self.model.setup.max_pending, len(decisions)):
            for ticket in self._requests.popitem(last=False)[1]:
                del self._retriable[ticket]
