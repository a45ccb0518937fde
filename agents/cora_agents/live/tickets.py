"""Tickets, and how a saved allocator holds them."""

import zlib
from typing import Any, NamedTuple

import numpy as np

from cora_agents.live.account import Account
from cora_agents.live.settings import Setup
from cora_gym.utils.checks import finite, whole

CHECK_BITS = 16


class Retriable(NamedTuple):
    """A decision that was asked for with a `request_id`."""

    request: bytes
    ticket: int
    choice: bytes
    complained: Any = None  # None until it is answered.
    value: float | None = None


class Tickets(NamedTuple):
    """The part of that name in a saved allocator."""

    expired: int  # The tickets before this one are no longer kept.
    pending: list[tuple[int, bytes]]  # Each open ticket, and where its user ended up.
    retriable: list[Retriable]

    @classmethod
    def from_record(cls, setup: Setup, part: dict[str, Any]) -> "Tickets":
        points = list(map(bytes, finite("tickets", part["points"], (-1, setup.problem.shape[1]))))
        numbers = part["numbers"].tolist()
        tickets = part["tickets"].tolist() if "tickets" in part else map(ticket_of, numbers, points)
        retriable = [
            Retriable(bytes.fromhex(request), ticket, bytes.fromhex(choice), *answer)
            for request, ticket, choice, *answer in part.get("retriable", ())
        ]
        pending = list(zip(tickets, points, strict=True))
        return cls(whole("expired", part["expired"]), pending, retriable)

    def to_record(self, setup: Setup, account: Account) -> dict[str, Any]:
        """Only those that `account` has paid for."""
        end = account.decisions << CHECK_BITS
        pending = [each for each in self.pending if each[0] < end]
        tickets = np.array([ticket for ticket, _ in pending], np.int64)
        points = np.frombuffer(b"".join(point for _, point in pending))
        return {
            "expired": self.expired,
            "numbers": tickets >> CHECK_BITS,
            "tickets": tickets,
            "points": points.reshape(len(pending), setup.problem.shape[1]),
            "retriable": [
                (request.hex(), ticket, choice.hex(), *answer)
                for request, ticket, choice, *answer in self.retriable
                if ticket < end
            ],
        }


def ticket_of(number: int, content: bytes) -> int:
    """With a checksum, since a restart from an older state gives the numbers out a second time."""
    return number << CHECK_BITS | zlib.crc32(content) % (1 << CHECK_BITS)


def repeats(ticket: int, earlier: tuple[Any, ...] | None, answer: tuple[Any, ...]) -> bool:
    """True for a retry of the `earlier` answer. That is None for a decision with no request id."""
    if earlier is None:
        raise ValueError(f"ticket {ticket} has been answered already")
    if answer != earlier:
        raise ValueError(f"ticket {ticket} has been answered already, differently")
    return True
