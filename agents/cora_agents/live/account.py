"""What has been given out against what budget, and the settings that can change while running."""

import struct
from operator import itemgetter
from typing import Any, Self

import numpy as np

from cora_agents.live.settings import SLOTS_AHEAD, Setup
from cora_gym.core.menu import RESERVE_SPREADS
from cora_gym.utils.checks import Array, finite, per_resource, share, whole

# The order of these names is a stored format.
_NUMBERS = ("users", "shadowed", "filled", "holdout", "pilot")
_AMOUNTS = (
    *("budget", "carried", "spent", "queue"),
    *("holdout_saved", "floor_reserve", "shadow_credit", "shadow_queue"),
)
_START, _numbers, _amounts = struct.Struct("<5d"), itemgetter(*_NUMBERS), itemgetter(*_AMOUNTS)


class Account:
    """Its arrays are (K,), and are replaced, never edited, so a shallow copy is a true one."""

    users = shadowed = filled = 0
    holdout = pilot = 0.0
    budget: Array
    carried: Array  # What earlier budgets allowed beyond users x today's budget.
    spent: Array
    queue: Array
    holdout_saved: Array  # What the holdout has put by for a dearer level or option.
    floor_reserve: Array  # Held back for a run of users whose floors are high.
    # The credit and the queue of the amounts that were only proposed, in shadow mode.
    shadow_credit: Array
    shadow_queue: Array

    def __init__(self, values: dict[str, Any]) -> None:
        self.__dict__ = values

    @classmethod
    def of(cls, setup: Setup, stored: dict[str, Any]) -> Self:
        """From a file's part, or from nothing. What is not stored has its first value."""
        budget = setup.problem.budget
        self = cls({name: stored.get(name, np.zeros_like(budget)) for name in _AMOUNTS})
        for name in _AMOUNTS:
            setattr(self, name, finite(name, getattr(self, name), budget.shape))
        self.users, self.shadowed, self.filled = (whole(n, stored.get(n, 0)) for n in _NUMBERS[:3])
        self.set_shares(stored.get("holdout", 0.0), stored.get("pilot", 0.0))
        if "budget" not in stored:
            self.budget = budget
            self.set_budget(setup, budget)
        return self

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        values = np.frombuffer(content, "<f8").copy()
        self = cls(dict(zip(_AMOUNTS, values[5:].reshape(len(_AMOUNTS), -1), strict=True)))
        users, shadowed, filled, self.holdout, self.pilot = values[:5].tolist()
        self.users, self.shadowed, self.filled = int(users), int(shadowed), int(filled)
        return self

    @staticmethod
    def decisions_in(content: bytes) -> int:
        users, shadowed, *_ = _START.unpack_from(content)
        return int(users + shadowed)

    def __bytes__(self) -> bytes:
        own = self.__dict__
        return b"".join([_START.pack(*_numbers(own)), *map(np.ndarray.tobytes, _amounts(own))])

    def copy(self) -> "Account":
        return Account(self.__dict__.copy())

    @property
    def decisions(self) -> int:
        """Also the number of the next one."""
        return self.users + self.shadowed

    def credit(self, shadow: bool = False) -> Array:
        """What the budget has allowed so far, less what was given."""
        if shadow:
            return self.shadow_credit
        return np.asarray(self.budget * self.users + self.carried - self.spent)

    def charge(self, amounts: Array, shadow: bool = False) -> None:
        if shadow:
            self.shadow_queue = np.maximum(self.shadow_queue + amounts - self.budget, 0)
            self.shadow_credit = self.shadow_credit + self.budget - amounts
            self.shadowed += 1
        else:
            self.queue = np.maximum(self.queue + amounts - self.budget, 0)
            self.spent = self.spent + amounts
            self.users += 1

    def set_budget(self, setup: Setup, budget: Any) -> None:
        budget = per_resource("budget", budget, len(self.budget))
        setup.problem.menu.check_budget(budget, 1, setup.site.resource_names)
        self.carried, self.budget = self.carried + (self.budget - budget) * self.users, budget
        counts = np.geomspace(1, SLOTS_AHEAD, 40).round()
        excess = setup.problem.menu.floor(counts, RESERVE_SPREADS) - counts[:, None] * budget
        self.floor_reserve = excess.max(axis=0, initial=0.0)

    def set_shares(self, holdout: Any, pilot: Any) -> None:
        holdout, pilot = share("holdout", holdout), share("pilot", pilot)
        if holdout + pilot > 1 + 1e-12:
            raise ValueError(f"holdout and pilot add up to {holdout + pilot:g}; the most is 1")
        self.holdout, self.pilot = holdout, pilot
        if not holdout:
            self.holdout_saved = np.zeros_like(self.holdout_saved)
