"""What can a user get? A menu of choices, each with a price in each resource.

A choice is a row of W numbers. The first K are its price. Where the price does not tell choices
apart, as with options, their number follows. So an amount of each resource is a choice as it is.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cora_gym.core.population import UserIndex
from cora_gym.utils.checks import Array

MOST_CHOICES = 10_000  # A search tries them all.
ROUNDING = 1e-6  # A float32 action or observation misses an amount by about 1e-7 of the cap.
RESERVE_SPREADS = 5.0  # Where users differ in their floors, the margin on those still to come.


class Menu:
    """Any amount of each resource, up to the user's caps. The other menus replace these methods.

    Features are (..., D), caps and amounts (..., K), and choices (..., W).
    """

    # Whether more of a resource is more of the same thing. Then a share of a choice is one too.
    ordered = True

    def __init__(self, resources: int) -> None:
        self._resources = resources

    @property
    def listed(self) -> Array | None:
        """All the choices, (C, W), or None if they are not listed."""
        return None

    @property
    def continuous(self) -> Array:
        """(K,): the resources of which any amount can be given, on top of a listed choice."""
        return np.ones(self._resources, bool)

    @property
    def top(self) -> Array:
        """(K,): the highest price, which is infinite for a continuous resource."""
        return np.full(self._resources, np.inf)

    @property
    def features(self) -> Array:
        """(C, E): what each choice writes into the last E features of a user."""
        return np.zeros((1, 0))

    def price(self, choices: Array) -> Array:
        return choices

    def place(self, features: Array, choices: Array) -> Array:
        """Users with their choices' own features. What the resources do comes on top."""
        return features

    def cheapest(self, features: Array) -> Array:
        """The least that these users get."""
        return np.zeros((*features.shape[:-1], self._resources))

    def floor(self, users: Any, spreads: float = 0.0) -> Array:
        """What the cheapest choices of so many users add up to, (..., K).

        Where users differ in theirs, it is the mean plus this many standard deviations.
        """
        return np.zeros((*np.shape(users), self._resources))

    def check_budget(self, budget: Array, users: int, names: Sequence[str]) -> None:
        """Refuse a budget that does not pay for the cheapest choices of so many users."""

    def spendable(self, budget_left: Array, slots_left: Array | int, places: int) -> Array:
        """What is left when the floors of the later slots have been set aside."""
        return budget_left

    def highest(self, features: Array, caps: Array) -> Array:
        """Caps, lowered to what these users can really get. Invalid ones stay invalid."""
        return caps

    def grant(self, features: Array, present: Array, asked: Array, room: Array) -> Array:
        """What the users of a slot get, (..., S, W), if together they can have `room`, (..., K)."""
        return share_room(asked, room)

    def with_slack(self, room: Array, slack: Array) -> Array:
        """`room`, with `slack` added where a rounding error in it would cost a whole choice."""
        return room

    def equal_share(
        self, features: Array, caps: Array, present: Array, share: Array, room: Array, turn: int
    ) -> Array:
        """Choices, (N, S, W), that ignore who the users are, and on average cost `share`.

        `share` is (N, 1, K). `room`, (N, K), is the slot's budget and all that has been saved.
        `turn` counts the slots.
        """
        return np.asarray(np.minimum(share, caps))

    def random(self, features: Array, caps: Array, draws: Array) -> Array:
        """Random choices within the caps, for draws from U[0, 1) in the shape of the caps."""
        return np.asarray(draws * caps)

    def in_history(self, features: Array, caps: Array, draws: Array) -> Array:
        """What the users of a history got, for draws as in `random`."""
        return self.cheapest(features)

    def draw(self, features: Array, caps: Array, room: Array, draws: Array) -> tuple[Array, float]:
        """A uniformly random choice for one user, and its propensity: a probability or a density.

        `draws`, (1 + K,), are from U[0, 1). An amount has yet to be cut to `room`.
        """
        return caps * draws[1:], float(1 / caps[caps > 0].prod())

    def to_info(self, choices: Array, present: Array) -> dict[str, Array]:
        """What a step's info holds of the granted choices."""
        return {"allocation": choices}

    def from_info(self, info: Mapping[str, Any]) -> Array:
        """The granted choices."""
        return np.asarray(info["allocation"], float)

    def to_record(self) -> dict[str, Any]:
        """As plain data, for a file."""
        return {}


def share_room(asked: Array, room: Array) -> Array:
    """Amounts, (..., S, K), of which everyone gives up the same share if they exceed `room`."""
    total = asked if asked.shape[-2] == 1 else np.add.accumulate(asked, axis=-2)[..., -1:, :]
    room = room[..., None, :]
    if not np.count_nonzero(over := total > room):
        return asked
    with np.errstate(invalid="ignore"):
        return np.where(over, asked / total * room, asked)


@dataclass(frozen=True, eq=False)
class Availability:
    """Which listed choices each kind of user can get."""

    users: UserIndex
    shares: Array  # (U,): how often each comes
    table: Array  # (U, C)

    def to_record(self) -> dict[str, Any]:
        users = {"users": self.users.features, "columns": self.users.columns}
        return {"shares": self.shares, "available": self.table} | users

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Availability | None":
        if "users" not in record:
            return None
        users = UserIndex(record["users"], record["columns"])
        return cls(users, record["shares"], record["available"])


class ListedMenu(Menu):
    """A menu of C choices, not all of which need be open to every user."""

    def __init__(self, prices: Array, availability: Availability | None) -> None:
        super().__init__(prices.shape[1])
        self.prices, self.availability = prices, availability  # (C, K)
        table = np.ones((1, len(prices)), bool) if availability is None else availability.table
        order = by_size(prices)
        self._table, self._cheapest = table, order[table[:, order].argmax(axis=1)]

    @property
    def listed(self) -> Array:
        return self.prices

    def available(self, features: Array) -> Array:
        """Which choices these users can get at all, (..., C)."""
        return np.asarray(self._table[self._kinds(features)])

    def cheapest(self, features: Array) -> Array:
        return np.asarray(self.listed[self._cheapest[self._kinds(features)]])

    def floor(self, users: Any, spreads: float = 0.0) -> Array:
        count, least = np.asarray(users)[..., None], self.prices[self._cheapest]
        if self.availability is None:
            return np.asarray(count * least[0])
        shares = self.availability.shares
        mean = shares @ least
        margin = spreads * np.sqrt(count * (shares @ (least - mean) ** 2))
        return np.asarray(np.minimum(count * mean + margin, count * least.max(axis=0)))

    def check_budget(self, budget: Array, users: int, names: Sequence[str]) -> None:
        for name, amount, least in zip(names, budget, self.floor(users), strict=True):
            if amount < least * (1 - 1e-9):
                raise ValueError(f"the budget of {name!r} is {amount:.10g}, {self._short(least)}")

    def spendable(self, budget_left: Array, slots_left: Array | int, places: int) -> Array:
        later = np.maximum(slots_left - 1, 0) * places
        return np.asarray(np.maximum(budget_left - self.floor(later, RESERVE_SPREADS), 0))

    def with_slack(self, room: Array, slack: Array) -> Array:
        return np.asarray(room + slack)

    def within(self, features: Array, limits: Array) -> Array:
        """Which choices each user can get within `limits`, (..., C). The cheapest always counts."""
        return self.offer(features, limits)[0]

    def offer(self, features: Array, limits: Array) -> tuple[Array, Array]:
        """`within`, and the position of each user's cheapest choice, (...)."""
        kinds = self._kinds(features)
        fits = (self.prices <= self._tolerant(limits)[..., None, :]).all(axis=-1)
        cheapest = self._cheapest[kinds]
        is_cheapest = np.arange(len(self.prices)) == cheapest[..., None]
        return self._table[kinds] & fits | is_cheapest, cheapest

    def to_record(self) -> dict[str, Any]:
        return {} if self.availability is None else self.availability.to_record()

    def _kinds(self, features: Array) -> Array:
        """Each user's row of the table."""
        if self.availability is None:
            return np.zeros(features.shape[:-1], np.intp)
        return self.availability.users.nearest(features)

    def _tolerant(self, limits: Array) -> Array:
        """Limits that have been rounded, raised to the prices that they mean."""
        raise NotImplementedError

    def _short(self, floor: float) -> str:
        """Why a budget under the floor is refused."""
        raise NotImplementedError


def by_size(prices: Array) -> Array:
    """The order of choices by their summed share of each resource's highest price."""
    return np.argsort(sizes(prices), kind="stable")


def sizes(prices: Array) -> Array:
    top = prices.max(axis=0)
    return np.asarray((prices / np.where(top > 0, top, 1)).sum(axis=1))
