"""Devices with a queue of tasks that have deadlines, and two edge servers. Synthetic.

A user's features are the tasks that are due in 1, 2, 3 and 4 slots, and the tasks that their
channel to each server carries in this slot. Tasks are served in the order of their deadlines.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cora_gym.core.options import Options
from cora_gym.core.scenario import Scenario
from cora_gym.scenarios.markov import Chain, checked
from cora_gym.utils.checks import Array

_DEADLINE = 4  # In slots.
_SOURCES, _CHANCE = 2, 0.25  # In a slot, each source makes a task with this chance times the load.
_CARRIED = np.array([1.0, 2.0, 4.0])  # By a bad, a fair and a good channel.
_CORRELATION, _LEAVING = 0.5, 0.01
_NAMES = "wait", "local", "server A", "server B"
_PRICES = [[0, 0, 0], [1, 0, 0], [0.6, 1, 0], [0.6, 0, 1]]  # Energy, and a turn on each server.
_BUDGET = np.array([0.13, 0.07, 0.07])  # For each user.
_SERVER_TURNS = 0.375  # The most in one slot, for each user.
_CHANNELS = slice(_DEADLINE, _DEADLINE + 2)


def tasks(users: Any = 8, load: Any = 1.0) -> Scenario:
    """Binomial(2, 0.25 x `load`) tasks arrive in a slot. One that is due and not served is dropped.

    Each channel is a Gaussian AR(1) process with a correlation of 0.5, cut into thirds that carry
    1, 2 and 4 tasks. Tasks pile up over a deadline, so it pays to send several over a good channel.
    A server takes at most 3 of every 8 devices in a slot. A device leaves with a chance of 0.01,
    and its tasks go with it. For each device, the budget is 0.13 of energy, and 0.07 turns on each
    server.
    """
    users, load = checked(users, load, highest=1 / _CHANCE)
    devices = Devices(_CHANCE * load, Chain.autoregressive(len(_CARRIED), _CORRELATION))
    turns = np.ceil(_SERVER_TURNS * users)
    return Scenario(
        users=devices.newcomers,
        complaint=_misses_a_deadline,
        options=Options(_PRICES, _NAMES, features=np.eye(len(_NAMES))[:, 1:]),
        budget=_BUDGET * users,
        slot_cap=[users, turns, turns],
        horizon=2000,
        history=400,
        users_per_slot=users,
        transition=devices,
        states=[range(_SOURCES + 1)] * _DEADLINE + [_CARRIED] * 2,
        metrics=devices.metrics,
        feature_names=[*(f"due in {t + 1}" for t in range(_DEADLINE)), "channel A", "channel B"],
        resource_names=["energy", "server A", "server B"],
    )


def _left(features: Array) -> Array:
    """The tasks that the option leaves undone, by their deadline."""
    local, to_servers = features[:, _CHANNELS.stop], features[:, _CHANNELS.stop + 1 : -1]
    served = local + (to_servers * features[:, _CHANNELS]).sum(axis=1)
    queue = features[:, :_DEADLINE]
    return np.asarray(np.clip(queue.cumsum(axis=1) - served[:, None], 0, queue))


def _misses_a_deadline(features: Array) -> Array:
    return np.asarray(1.0 * (_left(features)[:, 0] > 0.5))


@dataclass(frozen=True, eq=False)
class Devices:
    chance: float
    channel: Chain

    def newcomers(self, rng: np.random.Generator, n: int) -> Array:
        """They bring only the tasks of their first slot."""
        features = np.zeros((n, _CHANNELS.stop))
        features[:, _DEADLINE - 1] = self._arrivals(rng.random(n))
        features[:, _CHANNELS] = _CARRIED[self.channel.stationary(rng, 2 * n)].reshape(n, 2)
        return features

    def __call__(self, after: Array, complained: Array, noise: Array) -> tuple[Array, Array]:
        channels = self.channel.step(_CARRIED.searchsorted(after[:, _CHANNELS]), noise[:, :2])
        features = [_left(after)[:, 1:], self._arrivals(noise[:, 2]), _CARRIED[channels]]
        return np.column_stack(features), noise[:, 3] >= _LEAVING

    def metrics(self, features: Array) -> dict[str, Array]:
        """The mean of `delay` is the slots that a task spends in the queue, by Little's law."""
        waiting = features[:, :_DEADLINE].sum(axis=1)
        return {
            "dropped_tasks": _left(features)[:, 0],
            "delay": waiting / (_SOURCES * self.chance),
            "energy": np.array(_PRICES)[features[:, -1].astype(np.intp), 0],
        }

    def _arrivals(self, noise: Array) -> Array:
        """Binomial, from the two sources."""
        return np.asarray(1.0 * (noise >= (1 - self.chance) ** 2) + (noise >= 1 - self.chance**2))
