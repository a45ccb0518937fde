"""A limit for each period of time, and the pace that spreads it over the users to come.

The agent aims at an equal share of what is left, and the holdout gets that share. The recent rate
of arrivals is expected to go on, so after traffic falls, too little is spent for a while. The very
first call knows no rate, so only the budget and the overdraft keep a large batch from taking the
whole quota. Floors are set aside for `most_later_users`. What is left of a period expires.
"""

import logging
import math
from typing import NamedTuple

import numpy as np

from cora_gym.core.menu import RESERVE_SPREADS
from cora_gym.utils.checks import Array

_MEMORY = 0.1  # The share of a period over which the rate of arrivals is averaged.
_USED_UP, _EARLY = 0.99, 0.1  # A warning, if so much has gone with so much of the period left.
logger = logging.getLogger(__name__)


class Meter(NamedTuple):
    """A quota's state as of `time`. Periods begin at whole multiples of `period` since 1970."""

    quota: Array  # (K,)
    used: Array  # in the period of `time`
    # The same for the period before, so that a clock that was wrong and comes back finds its own.
    other_used: Array
    period: float
    time: float = 0.0
    other_time: float = 0.0
    users: float = 0.0  # Fading sums, whose ratio is the rate of arrivals.
    seconds: float = 0.0
    sharing: float = 1.0  # The users, of this call and later ones, who share the rest. Not stored.

    @classmethod
    def from_array(cls, values: Array) -> "Meter":
        quota, used, other_used = values[:-5].reshape(3, -1)
        return cls(quota, used, other_used, *values[-5:].tolist())

    def to_array(self) -> Array:
        return np.concatenate([*self[:3], self[3:-1]])

    def at(self, now: float, arrivals: int) -> "Meter":
        """When a call brings so many users. Later calls are expected to be of the same size."""
        gap, size = max(now - self.time, 0.0), max(arrivals, 1)
        fading = math.exp(-gap / (_MEMORY * self.period))
        users, seconds = self.users * fading + arrivals, self.seconds * fading + gap
        if abs(now - self.time) > self.period:  # Nothing is known of the rate any more.
            users = seconds = 0.0
        meter = self._in_period_of(now)._replace(time=now, users=users, seconds=seconds)
        return meter._replace(sharing=size * (1 + meter._later_users // size))

    def charged(self, amounts: Array) -> "Meter":
        return self._replace(used=self.used + amounts, sharing=self.sharing - 1)

    def warn_if_used_up(self, before: "Meter") -> None:
        crossed = (before.used < _USED_UP * self.quota) & (self.used >= _USED_UP * self.quota)
        if self._time_left > _EARLY * self.period and crossed.any():
            logger.warning("The quota is used up, with %.0f s of its period left", self._time_left)

    @property
    def left(self) -> Array:
        return np.asarray(np.maximum(self.quota - self.used, 0))

    @property
    def most_later_users(self) -> float:
        """In this period, if they come at random at the present rate, and far more than usual."""
        return self._later_users + RESERVE_SPREADS * math.sqrt(self._later_users + 1)

    @property
    def pace(self) -> Array:
        """An equal share of what is left."""
        return self.left / max(self.sharing, 1)

    @property
    def usual_pace(self) -> Array:
        """An equal share of the whole quota."""
        return self.quota / max(self._rate * self.period, self.sharing, 1)

    @property
    def _rate(self) -> float:
        return self.users / self.seconds if self.seconds else 0.0

    @property
    def _later_users(self) -> float:
        return self._rate * self._time_left

    @property
    def _time_left(self) -> float:
        return self.period - self.time % self.period

    def _in_period_of(self, now: float) -> "Meter":
        if (index := now // self.period) == self.time // self.period:
            return self
        back = index == self.other_time // self.period
        used = self.other_used if back else np.zeros_like(self.used)
        return self._replace(used=used, other_used=self.used, other_time=self.time)
