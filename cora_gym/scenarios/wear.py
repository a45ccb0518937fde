"""Servers that age until they crash, so that a decision pays only many slots later. Synthetic.

A server has `wear`, such as leaked memory. The two options that cost something are a clean-up,
which takes a little of it away, and a restart. A server that crashes starts anew.
"""

import numpy as np

from cora_gym.core.options import Options
from cora_gym.core.scenario import Scenario
from cora_gym.utils.checks import Array

_SERVERS, _MOST_WEAR = 8, 12
_LEAKS = [0.15, 0.3, 0.45]  # For each kind of server, the chance that its wear grows in a slot.
_NAMES, _PRICES, _REMOVED = ("run", "clean up", "restart"), [0, 1, 4], np.array([0, 2, _MOST_WEAR])
_ALWAYS, _AT_WORST = 0.002, 0.3  # Of the chance of a crash.
_BUDGET = 0.06  # For each server.


def wear() -> Scenario:
    return Scenario(
        users=_new_servers,
        complaint=_crashes,
        options=Options(_PRICES, _NAMES, features=np.eye(len(_NAMES))[:, 1:]),
        budget=_BUDGET * _SERVERS,
        horizon=2000,
        history=400,
        users_per_slot=_SERVERS,
        transition=_age,
        states=[range(_MOST_WEAR + 1), _LEAKS],
        feature_names=["wear", "leak"],
        resource_names=["downtime"],
    )


def _new_servers(rng: np.random.Generator, n: int) -> Array:
    return np.column_stack([np.zeros(n), rng.choice(_LEAKS, n)])


def _crashes(features: Array) -> Array:
    """An option takes effect after the slot."""
    return np.asarray(_ALWAYS + _AT_WORST * (features[:, 0] / _MOST_WEAR) ** 3)


def _age(after: Array, crashed: Array, noise: Array) -> tuple[Array, Array]:
    left = np.maximum(after[:, 0] - _REMOVED[after[:, -1].astype(np.intp)], 0)
    leak = after[:, 1]
    return np.column_stack([np.minimum(left + (noise[:, 0] < leak), _MOST_WEAR), leak]), ~crashed
