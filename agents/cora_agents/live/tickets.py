"""Tickets, and the store of an allocator that has no journal: all in memory."""

import threading
import zlib
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from cora_agents.live.account import Account
from cora_agents.live.granting import Grant
from cora_agents.live.model import Model
from cora_agents.live.saving import Record
from cora_agents.live.settings import Setup
from cora_gym.utils.checks import finite, whole

CHECK_BITS = 16
Change = Callable[[Account], list[Grant] | None]


def ticket_of(number: int, content: bytes) -> int:
    """With a checksum, since a restart from an older state gives the numbers out a second time."""
    return number << CHECK_BITS | zlib.crc32(content) % (1 << CHECK_BITS)


class Store(Protocol):
    """Where an allocator keeps its account and tickets. Hold `lock` around the other calls."""

    model: Model
    lock: Any

    def read(self) -> Account:
        """The account, which must not be edited. The model is brought up to date."""

    def write(self, change: Change) -> list[tuple[Grant, int]]:
        """Let `change` edit the account, all or nothing. Returns its grants with their tickets."""

    def answer(self, ticket: int, complained: bool, value: float | None) -> bool:
        """False if the ticket is too old."""

    def open_tickets(self) -> dict[str, Any]:
        """The part `tickets` of a saved allocator."""

    def close(self) -> None: ...


class Memory:
    def __init__(self, model: Model, account: Account) -> None:
        self.model, self.lock, self._account = model, threading.Lock(), account
        self._expired = 0  # The tickets before this one are no longer kept.
        self._pending: OrderedDict[int, tuple[int, bytes]] = OrderedDict()

    @classmethod
    def from_record(cls, record: Record) -> "Memory":
        setup, tickets = Setup.from_record(record), record["tickets"]
        self = cls(Model(setup), Account.of(setup, record["account"]))
        self.model.agent._restore(record["agent"])
        self._expired = whole("expired", tickets["expired"])
        points = list(
            map(bytes, finite("tickets", tickets["points"], (-1, setup.problem.shape[1])))
        )
        numbers = tickets["numbers"].tolist()
        own = (
            tickets["tickets"].tolist() if "tickets" in tickets else map(ticket_of, numbers, points)
        )
        self._pending.update(zip(numbers, zip(own, points, strict=True), strict=True))
        return self

    def read(self) -> Account:
        return self._account

    def write(self, change: Change) -> list[tuple[Grant, int]]:
        account, tickets = self._account.copy(), []
        for grant in change(account) or ():
            ticket = ticket_of(grant.number, point := grant.point.tobytes())
            self._pending[grant.number] = ticket, point
            tickets.append((grant, ticket))
        while len(self._pending) > self.model.setup.max_pending:
            self._expired = self._pending.popitem(last=False)[0] + 1
        self._account = account
        return tickets

    def answer(self, ticket: int, complained: bool, value: float | None) -> bool:
        if (number := ticket >> CHECK_BITS) < self._expired:
            return False
        if number < self._account.decisions and number not in self._pending:
            raise ValueError(f"ticket {ticket} has been answered already, or is not ours")
        if number not in self._pending or ticket != self._pending[number][0]:
            raise ValueError(f"ticket {ticket} was never given out, or only after the save")
        self.model.learn([(self._pending.pop(number)[1], complained, value)])
        return True

    def open_tickets(self) -> dict[str, Any]:
        return tickets_part(self.model.setup, self._expired, list(self._pending.values()))

    def close(self) -> None:
        """It holds nothing but memory."""


def tickets_part(setup: Setup, expired: int, pending: list[tuple[int, bytes]]) -> dict[str, Any]:
    tickets = np.array([ticket for ticket, _ in pending], np.int64)
    points = np.frombuffer(b"".join(point for _, point in pending))
    return {
        "expired": expired,
        "numbers": tickets >> CHECK_BITS,
        "tickets": tickets,
        "points": points.reshape(len(pending), setup.problem.shape[1]),
    }
