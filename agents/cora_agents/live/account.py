"""What has been given out against what budget, and the settings that can change while running."""

import struct
from operator import itemgetter
from typing import Any, Self

import numpy as np

from cora_agents.live.quota import Meter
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
_USUAL_QUEUE = 5.0  # In square roots of theta: about where it settles.
_TO_FIND_THE_PRICE = 0.05  # The share of a quota that may be spent early, while the queue grows.


class Account:
    """Its arrays are (K,), and are replaced, never edited, so a shallow copy is a true one."""

    users = shadowed = filled = 0
    holdout = pilot = 0.0
    budget: Array
    carried: Array  # What earlier budgets allowed beyond users x today's, less expired credit.
    spent: Array
    queue: Array
    holdout_saved: Array  # What the holdout has put by for a dearer level or option.
    floor_reserve: Array  # Held back for a run of users whose floors are high.
    # The credit and the queue of the amounts that were only proposed, in shadow mode.
    shadow_credit: Array
    shadow_queue: Array
    meter: Meter | None = None  # with a quota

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
        if "meter" in stored:
            self.meter = Meter.from_array(finite("meter", stored["meter"], (3 * len(budget) + 5,)))
        self.set_quota(setup)
        if "budget" not in stored:
            self.budget = budget
            self.set_budget(setup, budget)
        return self

    @classmethod
    def from_bytes(cls, setup: Setup, content: bytes) -> Self:
        values = np.frombuffer(content, "<f8").copy()
        end = len(_NUMBERS) + len(_AMOUNTS) * len(setup.overdraft)
        self = cls(dict(zip(_AMOUNTS, values[5:end].reshape(len(_AMOUNTS), -1), strict=True)))
        users, shadowed, filled, self.holdout, self.pilot = values[:5].tolist()
        self.users, self.shadowed, self.filled = int(users), int(shadowed), int(filled)
        if len(values) > end:
            self.meter = Meter.from_array(values[end:])
        return self

    def __bytes__(self) -> bytes:
        own, meter = self.__dict__, self.meter.to_array().tobytes() if self.meter else b""
        amounts = map(np.ndarray.tobytes, _amounts(own))
        return b"".join([_START.pack(*_numbers(own)), *amounts, meter])

    def to_record(self) -> dict[str, Any]:
        record = {name: getattr(self, name) for name in (*_NUMBERS, *_AMOUNTS)}
        return record | ({"meter": self.meter.to_array()} if self.meter else {})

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

    def pace(self) -> Array:
        """The mean for a user from now on: the budget, or less where a quota asks for that."""
        return np.minimum(self.budget, self.meter.pace) if self.meter else self.budget

    def advance(self, now: float, arrivals: int = 0) -> None:
        """Bring the quota up to this time, at which so many users come."""
        self.meter = self.meter and self.meter.at(now, arrivals)

    def charge(self, setup: Setup, amounts: Array, shadow: bool = False) -> None:
        if shadow:
            self.shadow_queue = np.maximum(self.shadow_queue + amounts - self.budget, 0)
            self.shadow_credit = self.shadow_credit + self.budget - amounts
            self.shadowed += 1
        else:
            self.queue = np.maximum(self.queue + self._excess(setup, amounts), 0)
            self.spent = self.spent + amounts
            self.users += 1
            self.meter = self.meter and self.meter.charged(amounts)
        self._expire_credit(setup)

    def set_budget(self, setup: Setup, budget: Any) -> None:
        budget = per_resource("budget", budget, len(self.budget))
        setup.problem.menu.check_budget(budget, 1, setup.site.resource_names)
        self.carried, self.budget = self.carried + (self.budget - budget) * self.users, budget
        counts = np.geomspace(1, SLOTS_AHEAD, 40).round()
        excess = setup.problem.menu.floor(counts, RESERVE_SPREADS) - counts[:, None] * budget
        self.floor_reserve = excess.max(axis=0, initial=0.0)
        self._expire_credit(setup)

    def set_quota(self, setup: Setup) -> None:
        """What has been used in the present period counts toward the new quota."""
        if setup.quota is None or setup.period is None:
            self.meter = None
        elif self.meter:
            self.meter = self.meter._replace(quota=setup.quota, period=setup.period)
        else:
            nothing = np.zeros_like(setup.quota)
            self.meter = Meter(setup.quota, nothing, nothing, setup.period)

    def set_shares(self, holdout: Any = None, pilot: Any = None) -> None:
        """None leaves a share as it is."""
        holdout = self.holdout if holdout is None else share("holdout", holdout)
        pilot = self.pilot if pilot is None else share("pilot", pilot)
        if holdout + pilot > 1 + 1e-12:
            raise ValueError(f"holdout and pilot add up to {holdout + pilot:g}; the most is 1")
        self.holdout, self.pilot = holdout, pilot
        if not holdout:
            self.holdout_saved = np.zeros_like(self.holdout_saved)

    def _excess(self, setup: Setup, amounts: Array) -> Array:
        """What the queue grows by. OOQRA's price follows it, and must rise within a period."""
        if self.meter is None:
            return np.asarray(amounts - self.budget)
        pace, usual = self.pace(), _USUAL_QUEUE * np.sqrt(setup.problem.theta)
        speed = np.maximum(
            usual / np.maximum(_TO_FIND_THE_PRICE * self.meter.quota, setup.problem.cap_scale), 1
        )
        return np.asarray((amounts - pace) * np.where(pace < self.budget, speed, 1))

    def _expire_credit(self, setup: Setup) -> None:
        if setup.max_credit is not None:
            self.carried = self.carried - np.maximum(self.credit() - setup.max_credit, 0)
            self.shadow_credit = np.minimum(self.shadow_credit, setup.max_credit)
